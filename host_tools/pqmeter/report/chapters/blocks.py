"""What a chapter is made of: paragraphs, plots and tables."""

from collections.abc import Callable
from dataclasses import dataclass

from matplotlib.figure import Figure

from pqmeter.report.drawing import as_svg, report_style


@dataclass(frozen=True)
class Plot:
    """As SVG. It is the only markup that is not escaped, so no word from the input may be drawn in it."""

    wide: str
    narrow: str
    caption: str


@dataclass(frozen=True)
class PageTable:
    head: list[str]
    rows: list[list[str]]
    caption: str = ""
    stacks: bool = False  # on a phone, each row becomes a few lines


Part = str | Plot | PageTable


@dataclass(frozen=True)
class Chapter:
    title: str
    blocks: list[Part]


def plotted(draw: Callable[..., Figure | None], *arguments: object, caption: str = "") -> list[Part]:
    """Empty if there is nothing to draw."""
    forms = []
    for narrow in (False, True):
        with report_style(narrow):
            figure = draw(*arguments)
            if figure is None:
                return []
            forms.append(as_svg(figure))
    return [Plot(forms[0], forms[1], caption)]
