from commands import run
from support import ROOT

from queuesplit.course import extras


def held(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_lessons_are_copied_and_their_solutions_only_on_request(tmp_path):
    folder, shipped = tmp_path / "my course/week 1", held(ROOT / "notebooks")
    lessons = {name for name in shipped if name.endswith(".ipynb") and "/" not in name}
    result = run("course", folder)
    assert result.status == 0 and f"jupyter lab '{folder}'" in result.out
    assert held(folder) == {name: shipped[name] for name in (*lessons, "README.md")}
    assert run("course", folder, "--solutions").status == 0
    assert {path.stem + ".ipynb" for path in folder.glob("solutions/*.py")} == lessons


def test_a_lesson_with_answers_is_never_replaced(tmp_path):
    (mine := tmp_path / "01_pool_or_split.ipynb").write_text("my answers")
    assert "Left 1 file as found" in run("course", tmp_path).out
    assert mine.read_text() == "my answers"
    result = run("course", mine)
    assert (result.status, mine.read_text()) == (2, "my answers") and "Name a folder" in result.err


def test_what_is_missing_is_named_with_its_remedy(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(extras, "find_spec", lambda package: package not in ("ipywidgets", "cyipopt"))
    said = run("course", tmp_path).out
    assert "pip install ipywidgets" in said and "conda-forge cyipopt" in said and "pyscipopt" not in said
    extras.slider(print, "end", [1, 2], start=1)
    assert "pip install ipywidgets" in capsys.readouterr().out
