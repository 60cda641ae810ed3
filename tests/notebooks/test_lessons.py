"""Each lesson runs once in a clean kernel, followed by its solutions and by wrong answers."""

import copy
import re
import runpy
from functools import cache

import nbformat
import pytest
from support import ROOT

TOOL = runpy.run_path(str(ROOT / "tools/notebooks.py"))
FOLDER, code_cells = TOOL["FOLDER"], TOOL["code_cells"]
each_lesson = pytest.mark.parametrize("lesson", [path.stem for path in TOOL["lessons"]()])

# Per exercise, a slip that a student might make. These run after the solutions, and may use their names.
WRONG = {
    "01_pool_or_split": [
        "check.equal_films(mean_wait(rate, mean, np.array([0.02, 0]), 1))",
        "check.random_split(lambda k: k**2)",
        "check.break_even(0.1)",
        "check.harmless_split(0.6131)",
    ],
    "02_pyomo_and_ipopt": [
        "check.not_convex([[0, 0.7], [0, 0.95]])",
        "check.sojourn([model, model.mean_wait.expr + rate @ mean / rate.sum()])",
        "check.without_units(lambda r, m, c: (r / r.sum(), m / c.sum(), c / c.sum()))",
    ],
    "03_convex_capacities": [
        "check.marginal_gain(lambda alpha, P, B: -marginal_gain(alpha, P, B))",
        "check.rent(110)",
        "check.sojourn_capacities([11.71, 29.46, 58.83][::-1])",
    ],
    "04_conditions_to_geometry": [
        "check.border([0, 25.4 / 5])",
        "check.block_count(lambda n, k: comb(n - 1, k - 1))",
        "check.counterexample(qs.Types.exponential([0.1, 0.1, 0.1], [1, 2, 3]))",
    ],
    "05_bounds_and_branching": [
        "check.shortfall(lambda width: 1 - 1 / np.cosh(width / 2))",
        "check.stopped_early([3, (12.5 - 11.2) / 11.2])",
        "check.price_bound(lambda w, h, b, capacity: price_bound(w, h, b, capacity) + w @ capacity)",
    ],
    "06_constraints_and_prices": [
        "check.tighter_promise([estimated, estimated])",
        "check.dual_bound(priced(mu).lower_bound - 22 * mu)",
        "check.fairness(lambda model: model.wait[1] <= 10 * model.wait[0])",
    ],
    "07_structured_or_general": [
        "check.starts_needed(lambda p, confidence: int(np.log(1 - confidence) / np.log(1 - p)))",
        "check.failure_rate(lambda n: 3 / n)",
        "check.contest(lambda problem: np.eye(3)[np.argsort(np.argsort(problem.types.mean)) // 4])",
    ],
    "08_log_to_advice": [
        "check.replay(lambda arrival, work, capacity: replay_queue(arrival, work, 1))",
        "check.dispersion(lambda arrival, window: np.diff(arrival).var() / np.diff(arrival).mean() ** 2)",
        "check.capacity_needed([frame, by_formula, by_formula])",
    ],
}

NUMBER = re.compile(r"(?<![\w.])\d[\d,]*(?:\.\d+)?")
# A solver's version, and the last line of a report, which holds its time and its counts.
MACHINE = re.compile(r"Ipopt [\d.]+|^Method .*", re.MULTILINE)


@cache
def stored(lesson):
    return TOOL["read"](FOLDER / f"{lesson}.ipynb")


def solutions(lesson):
    return re.split(r"^# %% ", (FOLDER / f"solutions/{lesson}.py").read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]


def tagged(cells, tag):
    return [cell for cell in cells if tag in cell.metadata.get("tags", ())]


def text(cell):
    """What a reader sees of the outputs, without the pictures."""
    parts = []
    for output in cell.outputs:
        data = output.get("data", {})
        if "text/html" in data:
            parts.append(re.sub(r"<style.*?</style>|<[^>]+>", "\n", data["text/html"], flags=re.DOTALL))
        elif "image/png" not in data:
            parts.append(output.get("text") or data["text/plain"])
    return "\n".join(part.strip() for part in parts)


def figures(words):
    return [figure.replace(",", "") for figure in NUMBER.findall(MACHINE.sub("", words))]


def last_digit(figure):
    return 10.0 ** -len(figure.partition(".")[2])


def same_figures(old, new):
    """Whether two texts hold the same numbers, but for the last digit. The words around them may differ."""
    old, new = figures(old), figures(new)
    return len(old) == len(new) and all(
        float(a) == pytest.approx(float(b), rel=1e-3, abs=1.5 * last_digit(a) * ("." in a))
        for a, b in zip(old, new, strict=True)
    )


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in cell.outputs)


def test_a_changed_figure_is_noticed_but_not_a_last_digit_or_a_time():
    old = "Mean wait 2.060 in 2 queues, by Ipopt 3.14.19\nMethod chain: 0.002 s"
    assert same_figures(old, "The wait is 2.061 with 2 queues, by Ipopt 3.11.9\nMethod chain: 0.3 s, 2 passes")
    assert not same_figures(old, old.replace("2.060", "2.070"))
    assert not same_figures(old, old.replace("2 queues", "3 queues"))


def test_there_are_eight_lessons_and_some_have_sliders():
    assert [path.stem for path in TOOL["lessons"]()] == list(WRONG)
    assert sum(any("interact(" in cell.source for cell in code_cells(stored(lesson))) for lesson in WRONG) >= 2


@each_lesson
def test_the_first_code_cell_is_the_set_up_cell(lesson):
    first = code_cells(stored(lesson))[0]
    assert first.source == TOOL["SET_UP"].read_text(encoding="utf-8").strip(), "Run make notebooks."
    assert first.outputs == []


@each_lesson
def test_stored_outputs_are_complete_clean_and_small(lesson):
    notebook, raw = stored(lesson), (FOLDER / f"{lesson}.ipynb").read_text(encoding="utf-8")
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output for output in outputs if output.output_type == "error" or output.get("name") == "stderr"]
    assert sum(map(pictures, cells)) >= 1
    assert len(raw.encode()) < 250_000 and "vnd.jupyter.widget" not in raw
    assert not re.search(r"(?<![\w)])/\w+/\w+|\b0x[0-9a-f]{6}", "\n".join(map(text, cells)))


@each_lesson
def test_each_decimal_figure_in_the_prose_is_in_the_code_or_its_outputs(lesson):
    notebook = stored(lesson)
    shown = [float(figure) for cell in code_cells(notebook) for figure in figures(f"{cell.source}\n{text(cell)}")]
    # An exercise may bring numbers of its own.
    prose = "\n".join(
        cell.source.partition("### Exercise")[0] for cell in notebook.cells if cell.cell_type == "markdown"
    )
    quoted = figures(re.sub(r"\$\$.*?\$\$|\$.*?\$|arXiv:\S+", "", prose, flags=re.DOTALL))
    missing = [
        figure
        for figure in quoted
        if "." in figure and not any(abs(float(figure) - value) <= 0.51 * last_digit(figure) for value in shown)
    ]
    assert missing == []


@pytest.mark.slow
@each_lesson
def test_a_lesson_runs_as_stored_and_its_checks_tell_right_from_wrong(lesson):
    notebook, old = copy.deepcopy(stored(lesson)), code_cells(stored(lesson))
    right = [nbformat.v4.new_code_cell(f"# {source}") for source in solutions(lesson)]
    wrong = [nbformat.v4.new_code_cell(source) for source in WRONG[lesson]]
    notebook.cells += right + wrong
    TOOL["execute"](notebook)
    TOOL["shrink"](notebook)
    new = code_cells(notebook)

    blank = tagged(new, "exercise")
    assert 2 <= len(blank) <= 4
    for cells in (right, wrong):
        assert checks_called(cells) == checks_called(blank)
    assert all(re.fullmatch(r".*not yet.*\nFalse", text(cell)) for cell in blank), list(map(text, blank))
    assert [text(cell) for cell in new[len(old) : -len(wrong)]] == ["Correct.\nTrue"] * len(blank)
    for cell in new[-len(wrong) :]:
        assert re.fullmatch(r"Not quite\. (?!Your answer raises).+\nFalse", text(cell)), cell.source

    for before, after in zip(old, new, strict=False):
        assert pictures(before) == pictures(after) and bool(text(before)) == bool(text(after)), before.source
        if not tagged([before], "varies"):
            assert same_figures(text(before), text(after)), f"Run make notebooks.\n{text(before)}\n{text(after)}"


def checks_called(cells):
    return [re.findall(r"^check\.(\w+)\(", cell.source, flags=re.MULTILINE) for cell in cells]
