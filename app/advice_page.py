"""Advice as one HTML page that needs no script, font or image from elsewhere."""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

import queuesplit
from queuesplit.models.reporting.text import Table, html_text, plain
from queuesplit.plots import logs, style
from queuesplit.studies.logs import advice_text
from queuesplit.studies.logs.advice_text import Advice

_WIDTH = 5.0
"""Inches: narrow enough for the lettering to stay legible on a phone."""


def advice_page(advice: Advice) -> str:
    log, sections = advice.fit.log, advice_text.sections(advice)
    del sections[advice_text.VERDICT]
    sections.setdefault(advice_text.NOTES, [])
    plots = _plots(advice)
    return Template((files("queuesplit") / "advice_page.html").read_text(encoding="utf-8")).substitute(
        source=escape(plain(PurePath(log.source).name or "a log")),
        verdict=advice.verdict,
        headline=html_text(advice_text.headline(advice)),
        reason=html_text(advice.reason),
        sections="\n".join(_section(heading, parts, plots.get(heading, "")) for heading, parts in sections.items()),
        version=escape(queuesplit.__version__),
    )


def _plots(advice: Advice) -> dict[str, str]:
    """The plot that goes under each heading."""
    rows = len(advice.recommended.shown_types())
    plots = {
        advice_text.WHOLE: _image(logs.promise, advice, 3.2, "Predicted and replayed change against pooling"),
        advice_text.NOTES: _image(logs.arrivals, advice, 3.2, "Arriving work over time, against the capacity"),
    }
    if advice.verdict == "split":
        alt = "Each type's mean, pooled and under the plan"
        plots[advice_text.TYPES] = _image(logs.type_waits, advice, 1.8 + 0.24 * rows, alt)
    return plots


def _image(draw: Callable[..., Any], advice: Advice, height: float, alt: str) -> str:
    from matplotlib import rc_context

    figure, svg = style.figure((_WIDTH, height)), io.BytesIO()
    draw(advice, figure.subplots())
    with rc_context({"svg.hashsalt": "queuesplit", "svg.fonttype": "path"}):
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return f'<img alt="{escape(alt)}" src="data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}">'


def _section(heading: str, parts: Sequence[str | Table], plot: str) -> str:
    body = "\n".join(
        f'<div class="table" tabindex="0">{part._repr_html_()}</div>'
        if isinstance(part, Table)
        else "".join(f"<p>{html_text(line)}</p>" for line in part.split("\n"))
        for part in parts
    )
    return f"<section>\n<h2>{escape(heading)}</h2>\n{body}\n{plot}\n</section>"
