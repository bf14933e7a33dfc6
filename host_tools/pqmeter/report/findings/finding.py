"""One finding, and how much it matters."""

from dataclasses import dataclass, field

from pqmeter.report.wording import alike

SEVERITIES = ALARM, FAILURE, WARNING, NOTE = "alarm", "failure", "warning", "note"


@dataclass(frozen=True)
class Finding:
    """`statements` stand on the first page. `details` open the chapter that holds the evidence."""

    title: str
    statements: list[str]
    details: list[str] = field(default_factory=list)
    severity: str = NOTE
    key: str = ""  # for programs, and for the chapter


def by_phase(sentences: list[str]) -> list[str]:
    if len(sentences) > 1 and len(set(sentences)) == 1:
        return [f"All phases: {sentences[0]}"]
    return grouped(sentences)


def grouped(sentences: list[str]) -> list[str]:
    """For remarks that several phases may share, or lack."""
    phases = alike({f"L{phase}": sentence for phase, sentence in enumerate(sentences, 1)})
    return [
        sentence if len(names) == len(sentences) else f"{', '.join(names)}: {sentence}"
        for sentence, names in phases.items()
        if sentence
    ]
