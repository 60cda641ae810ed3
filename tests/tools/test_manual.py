"""The built manual: strict, typeset, complete, and with nothing from other hosts."""

import json
import re
import subprocess
import sys

import pytest
from support import ROOT

CODE = re.compile(r"<(pre|code|script|style)\b.*?</\1>", re.DOTALL)


def build(*arguments):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "tools/typed_tree.py"], cwd=ROOT, check=True)
    built = build("-d", folder)
    assert built.returncode == 0, built.stderr
    return folder


# One test, since workers that each built the site would rewrite build/typed under each other.
@pytest.mark.slow
def test_the_manual_is_typeset_shows_every_lesson_and_loads_only_its_own_files(site):
    pages = {path.relative_to(site).as_posix(): path.read_text(encoding="utf-8") for path in site.rglob("*.html")}
    assert "time_limit" in pages["reference/python.html"]

    assert "<mfrac>" in pages["background/model.html"]
    assert [name for name, page in pages.items() if re.search(r"\$|arithmatex|\\[a-z]{3}", CODE.sub("", page))] == []

    notebooks = list((ROOT / "notebooks").glob("*.ipynb"))
    assert notebooks
    for path in notebooks:
        outputs = [output for cell in json.loads(path.read_bytes())["cells"] for output in cell.get("outputs", ())]
        pictures = sum("image/png" in output.get("data", {}) for output in outputs)
        assert pages[f"lessons/{path.stem}.html"].count('<img alt="Figure') == pictures

    del pages["404.html"]  # Its paths start at a server's root.
    for name, page in pages.items():
        loaded = re.findall(r'<(?:\w+ [^>]*\bsrc|link [^>]*\bhref)="([^"]+)"', page)
        assert loaded
        assert [address for address in loaded if not ((site / name).parent / address).is_file()] == [], name
    for sheet in site.rglob("*.css"):
        assert not re.search(r"""@import|url\(["']?(https?:)?//""", sheet.read_text(encoding="utf-8")), sheet


@pytest.mark.slow
def test_a_faulty_formula_fails_the_build(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/index.md").write_text(r"The wait is $\fraction{1}{2}$.")
    config = {
        "site_name": "faulty",
        "nav": ["index.md"],
        "hooks": [str(ROOT / "tools/manual.py")],
        "markdown_extensions": [{"pymdownx.arithmatex": {"generic": True}}],
    }
    (tmp_path / "mkdocs.yml").write_text(json.dumps(config))
    built = build("-f", tmp_path / "mkdocs.yml")
    assert built.returncode != 0
    assert r"index.md: cannot typeset \fraction{1}{2}" in built.stderr
