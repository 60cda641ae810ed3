"""A table as Markdown or LaTeX. Its cells stay text in both."""

import re

from queuesplit.models.reporting.text import Table, plain

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def markdown_text(text: str) -> str:
    """An underscore inside a word, and a "<" that opens no tag, are no markup and stay as they are."""
    text = re.sub(r"[\\`*|\[\]$]|(?<![^\W_])_|_(?![^\W_])", lambda found: "\\" + found[0], plain(text))
    return re.sub(r"<(?=[A-Za-z/!?])", "&lt;", text)


def markdown(table: Table) -> str:
    rule = ["---" if side == "<" else "---:" for side in _sides(table)]
    header, *rows = ([markdown_text(cell) for cell in row] for row in (table.header, *table.rows))
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *rows))


def latex(table: Table) -> str:
    """A `tabular` with the rules of the booktabs package."""
    header, *rows = (
        " & ".join("".join(_LATEX.get(c, c) for c in plain(cell)) for cell in row) + r" \\"
        for row in (table.header, *table.rows)
    )
    columns = _sides(table).replace("<", "l").replace(">", "r")
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}"])


def _sides(table: Table) -> str:
    return table.align or "<" + ">" * (len(table.header) - 1)
