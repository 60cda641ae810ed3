"""Figures, names and tables as plain text and as HTML. Names from users stay text in both."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape


def plain(name: object) -> str:
    """The name with control characters spelled out, so that it cannot steer a terminal."""
    text = str(name)
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in text)


def quoted(value: object, width: int = 60) -> str:
    """A user's value, short and safe to put in a message."""
    text = plain(value)
    text = text if len(text) <= width else text[: width - 1] + "…"
    return f'"{text}"' if isinstance(value, str) else text


def listing(names: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(plain(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def tally(counts: Mapping[str, int]) -> list[str]:
    """Such as "1 pass" and "2,000 boxes", from counts by their plural names."""
    return [f"{n:,} {re.sub('(?<=ss|ox)es$|s$', '', what) if n == 1 else what}" for what, n in counts.items()]


def figure(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, with an exponent only when it is very large or small."""
    if math.isnan(value):
        return "-"
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    exponent = math.floor(math.log10(abs(value)))
    if not -5 < exponent < 12:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(0, digits - 1 - exponent)}f}"


def amount(number: float) -> str:
    """A size or a target: six significant digits, without zeros at the end."""
    text = figure(number, 6)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


@dataclass(frozen=True)
class Table:
    """Rows of finished cells. `align` holds "<" or ">" per column; by default only the first is on the left."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str = ""

    def _sides(self) -> str:
        return self.align or "<" + ">" * (len(self.header) - 1)

    def __str__(self) -> str:
        lines = [[plain(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        forms = [f"{side}{width}" for side, width in zip(self._sides(), widths, strict=True)]
        return "\n".join("  ".join(map(format, line, forms)).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            sides = ("left" if side == "<" else "right" for side in self._sides())
            pairs = zip(sides, map(html_text, cells), strict=True)
            return (
                "<tr>" + "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs) + "</tr>"
            )

        body = "".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"


def html_text(text: object) -> str:
    """Text for HTML. A dollar sign gets an element of its own, or a notebook would typeset "$x$"."""
    return escape(plain(text)).replace("$", "<span>$</span>")


class Report:
    """A result that prints itself: a subclass lists its paragraphs and tables once, for text and for HTML."""

    def parts(self) -> Sequence[str | Table]:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join(
            str(part) if isinstance(part, Table) else "\n".join(map(plain, part.split("\n"))) for part in self.parts()
        )

    def _repr_html_(self) -> str:
        return "".join(
            part._repr_html_()
            if isinstance(part, Table)
            else f"<p>{'<br>'.join(map(html_text, part.split(chr(10))))}</p>"
            for part in self.parts()
        )
