"""`report.html`: one file that opens offline, with its plots also under `plots/`."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from jaxrail.report.style import as_svg, plotting
from jaxrail.storage import write_text


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    table: pd.DataFrame | None = None
    plots: dict[str, Figure] = field(default_factory=dict)


class Page(NamedTuple):
    title: str
    lead: str
    sections: list[Section]


def embedded(svg: str) -> str:
    return base64.b64encode(svg.encode()).decode()


@plotting()
def write_page(folder: Path, title: str, lead: str, sections: list[Section]) -> None:
    images = {}
    for section in sections:
        for name, figure in section.plots.items():
            svg = as_svg(figure)
            write_text(folder / "plots" / f"{name}.svg", svg)
            images[name] = embedded(svg)
    template = jinja2.Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True)
    write_text(folder / "report.html", template.render(title=title, lead=lead, sections=sections, images=images))
