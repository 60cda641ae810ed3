"""MkDocs hooks: mathematics becomes MathML, which browsers draw with no script, and each notebook becomes a page."""

import base64
import html
import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

NOTEBOOKS = Path(__file__).resolve().parent.parent / "notebooks"
# What pymdownx.arithmatex makes of $…$ and $$…$$.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks.manual")


def lessons() -> dict[str, Path]:
    return {f"lessons/{path.stem}.md": path for path in sorted(NOTEBOOKS.glob("[0-9]*.ipynb"))}


def on_config(config: MkDocsConfig) -> None:
    for section in config.nav:
        if isinstance(section, dict) and "Course" in section:
            section["Course"].extend(lessons())


def on_files(files: Files, config: MkDocsConfig) -> None:
    for uri, path in lessons().items():
        pictures: dict[str, bytes] = {}
        text = "\n\n".join(lesson_parts(json.loads(path.read_bytes()), path.stem, pictures))
        files.append(File.generated(config, uri, content=text))
        files.append(File.generated(config, f"lessons/{path.name}", abs_src_path=str(path)))
        for name, picture in pictures.items():
            files.append(File.generated(config, f"lessons/{name}", content=picture))


def on_page_content(content: str, page: Page, **_: Any) -> str:
    """A formula that cannot be typeset is a warning, which fails a strict build."""
    converter = LatexToMathML(fancy_error=False)

    def typeset(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        try:
            mathml = converter.convert_with_local_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            log.warning("%s: cannot typeset %s: %s", page.file.src_uri, latex, error)
            return match[0]
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)


def lesson_parts(notebook: dict[str, Any], stem: str, pictures: dict[str, bytes]) -> Iterator[str]:
    """The notebook as Markdown, from its stored outputs. Its pictures are added to `pictures`."""
    for position, cell in enumerate(notebook["cells"]):
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            yield prose(source)
        elif cell["cell_type"] == "code":
            if not source.startswith("# Set-up"):
                yield fenced(source, "python")
            yield from (shown(output, stem, pictures) for output in cell["outputs"])
        if position == 0:
            yield f"[Download the notebook]({stem}.ipynb){{ download }} for the sliders and the exercises' checks."


def prose(source: str) -> str:
    """Jupyter's Markdown as MkDocs needs it: a display is a paragraph, and links lead to pages."""
    source = re.sub(r"\s*(\$\$.+?\$\$)[ \t]*", r"\n\n\1\n\n", source, flags=re.DOTALL)
    return re.sub(r"\]\((\d\w+)\.ipynb", r"](\1.md", source)


def shown(output: dict[str, Any], stem: str, pictures: dict[str, bytes]) -> str:
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in data:
        name = f"{stem}-{len(pictures) + 1}.png"
        pictures[name] = base64.b64decode(data["image/png"])
        return f"![Figure {len(pictures)}]({name})"
    if "text/html" in data:
        return f'<div class="output">{data["text/html"]}</div>'
    return fenced("".join(output.get("text", data.get("text/plain", ""))), "{ .text .output .no-copy }")


def fenced(text: str, language: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````"
