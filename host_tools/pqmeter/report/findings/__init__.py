"""The findings that open the report, in plain words."""

from pqmeter.report.en50160 import FAIL, PASS, Clause
from pqmeter.report.findings import disturbances, flicker, harmonics, limits, supply
from pqmeter.report.findings.finding import SEVERITIES, Finding
from pqmeter.report.survey import Survey


def findings(survey: Survey, clauses: list[Clause]) -> list[Finding]:
    """The four that every report has."""
    return [
        supply.impedance(survey),
        supply.short_circuit(survey),
        flicker.source(survey, clauses),
        limits.standard(survey, clauses),
    ]


def worst_first(survey: Survey, clauses: list[Clause]) -> list[Finding]:
    """All of them. Among those of one severity, what a network operator asks first comes first."""
    impedance, short_circuit, flicker_source, standard = findings(survey, clauses)
    found = [
        supply.alarm(survey),
        limits.voltage(survey, clauses),
        standard,
        disturbances.interruptions(survey),
        disturbances.dips_and_swells(survey),
        flicker_source,
        harmonics.harmonics(survey),
        impedance,
        short_circuit,
    ]
    if not any(clause.verdict in (PASS, FAIL) for clause in clauses):
        found.sort(key=lambda finding: finding is standard)  # it has the least to say
    return sorted(filter(None, found), key=lambda finding: SEVERITIES.index(finding.severity))
