"""Writes a Survey as one HTML page that needs no other file, and holds no script."""

import jinja2

from pqfirmware import VERSION
from pqmeter.readers.table import printable
from pqmeter.report import en50160
from pqmeter.report.chapters import chapters
from pqmeter.report.chapters.blocks import PageTable, Plot
from pqmeter.report.findings import worst_first
from pqmeter.report.heading import heading
from pqmeter.report.survey import Survey


def render(survey: Survey) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pqmeter.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = lambda text: printable(text, 2000)
    environment.tests |= {"plot": lambda x: isinstance(x, Plot), "table": lambda x: isinstance(x, PageTable)}
    clauses = en50160.assess(survey)
    findings = worst_first(survey, clauses)
    return environment.get_template("report.html").render(
        survey=survey,
        heading=heading(survey),
        findings=findings,
        clauses=sorted(clauses, key=lambda clause: en50160.WORST_FIRST.index(clause.verdict)),
        en50160=en50160,
        chapters=chapters(survey, findings),
        version=VERSION,
    )
