"""Advice as one HTML page for a manager. It needs no script, font or image from elsewhere."""

import base64
import io
import re
from collections.abc import Callable, Sequence
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

import queuesplit
from queuesplit.logs.advice import advice_text, verdict_text
from queuesplit.logs.advice.advising import Advice
from queuesplit.models.reporting.text import Table, html_text, plain
from queuesplit.plots import logs, style

_WIDTH = 5.0
"""Inches: narrow enough for the lettering to stay legible on a phone."""
_QUOTED = re.compile(r'"[^"]*"')
_CLAUSE = re.compile(r'(?:"[^"]*"|[^.;]|[.;](?!\s))+[.;]?')


def advice_page(advice: Advice) -> str:
    log, sections = advice.fit.log, advice_text.sections(advice)
    del sections[advice_text.VERDICT]
    sections[advice_text.NOTES] = [advice_text.summary(advice), *filter(None, map(_without_flags, log.notes))]
    plots = _plots(advice)
    return Template((files("queuesplit") / "advice_page.html").read_text(encoding="utf-8")).substitute(
        source=escape(plain(PurePath(log.source).name or "a log")),
        evidence=advice.evidence,
        headline=html_text(verdict_text.headline(advice)),
        grounds="\n".join(f"<p>{html_text(line)}</p>" for line in verdict_text.grounds(advice)),
        caveats=html_text(advice.recommended.assumption),
        sections="\n".join(_section(heading, parts, plots.get(heading, "")) for heading, parts in sections.items()),
        version=escape(queuesplit.__version__),
    )


def _without_flags(note: str) -> str:
    """A note on the reading without its advice on flags, which the page's reader cannot use."""
    kept = "".join(clause for clause in _CLAUSE.findall(note) if "--" not in _QUOTED.sub("", clause))
    return re.sub(";$", ".", kept.strip())


def _plots(advice: Advice) -> dict[str, str]:
    """The plot that goes under each heading."""
    plots = {
        advice_text.CHOICES: _image(logs.choices, advice, 2.4, "The mean of each choice"),
        advice_text.NOTES: _image(logs.arrivals, advice, 3.2, "Arriving work over time, against the capacity"),
    }
    if advice.candidate:
        alt, rows = "Each type's mean, in one queue and under the split", len(advice.candidate.shown_types())
        plots[advice_text.TYPES] = _image(logs.type_waits, advice.candidate, 1.8 + 0.24 * rows, alt)
    return plots


def _image(draw: Callable[..., Any], subject: object, height: float, alt: str) -> str:
    from matplotlib import rc_context

    figure, svg = style.figure((_WIDTH, height)), io.BytesIO()
    draw(subject, figure.subplots())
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
