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


def slip(name, right, wrong):
    """Code for a solution's function with one passage changed."""
    return f"changed({name}, {right!r}, {wrong!r})"


CHANGED = """
def changed(function, right, wrong):
    import inspect

    source, names = inspect.getsource(function), dict(globals())
    assert right in source
    exec(source.replace(right, wrong), names)
    return names[function.__name__]
"""

# Per check, slips that a student might make, each with words of the hint that fits it. They run after the solutions.
WRONG = {
    "01_pool_or_split": {
        "equal_films": {
            "2 * wait_with_equal_films": "2 in its denominator",
            "mean_wait(rate, mean, mean**2, 1)": "clips are still exponential",
            "mean_wait(rate, mean, np.array([0.02, 0]), 1)": "mean squared",
        },
        "random_split": {"lambda k: k**2": "Divide the rates"},
        "break_even": {"0.1": "pooling is still better"},
        "harmless_split": {"0.6131": "wait longer"},
    },
    "02_pyomo_and_ipopt": {
        "not_convex": {"[[0, 0.7], [0, 0.95]]": "not above the chord"},
        "sojourn": {"[model, model.mean_wait.expr + rate @ mean / rate.sum()]": "Weigh each pair"},
        "without_units": {"lambda r, m, c: (r / r.sum(), m / c.sum(), c / c.sum())": "load"},
    },
    "03_convex_capacities": {
        "marginal_gain": {"lambda alpha, P, B: -marginal_gain(alpha, P, B)": "sign"},
        "rent": {"110": "saves more"},
        "sojourn_capacities": {"[58.83, 29.46, 11.71]": "85% busy"},
        "pyomo_capacities": {
            slip("capacity_model", "1.000001 * B[j]", "0"): "lower bound",
            slip("capacity_model", "<= total", "<= 2 * total"): "Add the budget",
            slip("capacity_model", "P[j] /", "1 /"): "not the best",
        },
    },
    "04_conditions_to_geometry": {
        "border": {"[0, 25.4 / 5]": "differ elsewhere"},
        "block_count": {"lambda n, k: comb(n - 1, k - 1)": "fewer blocks"},
        "block_rows": {
            slip("blocks_only", "np.argsort(mean)", "model.types"): "in order of mean",
            slip("blocks_only", "0] >= ", "0] * model.routing[longer, 0] >= "): "not linear",
        },
        "counterexample": {
            "qs.Types.exponential([0.1, 0.1, 0.1], [1, 2, 3])": "satisfy Assumption 1",
            "qs.Types([0.3, 0.05, 0.1], [1, 2, 3], [1, 8, 9])": "largest v / m",
            "qs.Types([0.3, 0.1, 0.001], [1, 2, 3], [1, 400, 9])": "many jobs each",
        },
    },
    "05_bounds_and_branching": {
        "branching_loop": {
            slip("minimise", "intervals.pop(0)", "intervals.pop(0); intervals.clear()"): "Keep both halves",
            slip("minimise", "min(incumbent, value)", "min(incumbent, bound)"): "never a bound",
            slip("minimise", "intervals.pop(0)", "intervals[0]"): "does not end",
            slip("minimise", "while", "if"): "too early",
        },
        "quotient": {
            slip("relax_quotient", "model.work <= plane", "model.work <= 9"): "too much work",
            slip("relax_quotient", "model.work >= plane", "model.work == plane"): "cut off a point",
        },
        "shortfall": {"lambda width: 1 - 1 / np.cosh(width / 2)": "its square"},
        "stopped_early": {"[3, (12.5 - 11.2) / 11.2]": "one of the incumbent"},
        "price_bound": {slip("lagrangian_bound", " - w @ capacity", ""): "is missing"},
    },
    "06_constraints_and_prices": {
        "tighter_promise": {"[estimated, estimated]": "a new MaxWait"},
        "dual_bound": {"priced(mu).lower_bound - 22 * mu": "gives more"},
        "fairness": {
            slip("fair", "<=", ">="): "Turn the inequality",
            "lambda model: model.wait[1] <= 10 * model.wait[0]": "Use type_wait",
            "lambda model: model.type_wait[0] <= 10 * model.type_wait[2]": "Which wait is limited",
        },
        "refund": {
            slip("with_refund", "domain=pyo.NonNegativeReals", "bounds=(-100, None)"): "earn nothing",
            slip("with_refund", "domain=pyo.NonNegativeReals", "bounds=(0, 0)"): "may be broken",
        },
    },
    "07_structured_or_general": {
        "starts_needed": {slip("starts_needed", "ceil", "floor"): "too few"},
        "failure_rate": {"lambda n: 3 / n": "exactly"},
        "symmetry": {
            slip("without_symmetry", "len(model.queues) - 1", "1"): "allow 3 copies",
            slip("without_symmetry", "+ 1])", "+ 1]); model.order.add(model.work[j] >= model.work[j + 1])"): "all six",
        },
        "contest": {"lambda problem: np.eye(3)[np.argsort(np.argsort(problem.types.mean)) // 4]": "Theorem 6"},
    },
    "08_log_to_advice": {
        "replay": {slip("replay_queue", "size / capacity", "size"): "divided by the capacity"},
        "dispersion": {slip("dispersion", "counts.mean()", "counts.mean() ** 2"): "not by its square"},
        "capacity_needed": {"[frame, by_formula, by_formula]": "above 5 s"},
        "sizing": {
            slip("sizing_model", "pyo.maximize", "pyo.minimize"): "maximise it",
            slip("sizing_model", "model.jobs, domain=pyo.NonNegativeReals", "model.jobs"): "at least 0",
            slip("sizing_model", "/ len(work) <=", "<="): "A replay at your pace",
        },
    },
    "09_column_generation": {
        "capacity_for_limit": {
            slip("capacity_for", "2 + np", "2 - np"): "negative",
            "lambda A, B, L: B + A / L": "twice",
        },
        "pyomo_master": {
            slip("master_model", "pyo.NonNegativeReals", "pyo.Binary"): "be fractions",
            slip("master_model", "<= queues", "<= 9"): "number of queues",
        },
        "branched_bound": {"max(branch_bounds)": "weaker bound", "generate(22)[0]['bound'].max()": "prove more"},
        "knapsack": {
            slip("best_shares", "-gain / weight", "-gain"): "per unit of weight",
            slip("best_shares", "gain[i] > 0", "True"): "negative gain",
            "lambda *data: np.floor(best_shares(*data))": "part of its share",
        },
    },
    "10_extend_the_model": {
        "break_even": {"lambda wait, k: wait": "pooling is still cheaper"},
        "whole_counterexample": {"qs.Types.exponential([2, 0.02, 0.001], [0.1, 1, 200])": "every cut uneven"},
        "naps": {
            slip("with_naps", "nap[j] / 2", "nap[j]"): "only for the rest",
            slip("with_naps", "model.wait[j].expr + ", ""): "old wait",
        },
    },
    "11_capstone": {
        "waits": {
            slip("waits_by_kind", "b @", "60 * b @"): "per second",
            slip("waits_by_kind", "a @", "(a - rate * mean**2 / 2) @"): "only the variance",
            slip("waits_by_kind", "routing @ (", "(routing > 0) @ ("): "weighted by its shares",
        },
        "plan": {
            "relaxed_routing": "Constrain their wait",
            "np.eye(4)[1:]": "over the budget",
            "np.eye(4)[[0, 0, 3]]": "more work than it can send",
            "[[100, 0, 0, 0], [6, 0, 0, 94], [0, 0, 0, 100]]": "more digits",
            "np.round(routing, 1) / 2": "Every file must be sent",
        },
        "relaxed_plan": {
            "routing": "Another choice of lines",
            "[[1, 0, 0, 0], [0, 0.6, 0.4, 0], [0, 0, 1, 0]]": "Constrain their wait",
            "[[1, 0, 0, 0], [0, 0.9, 0.1, 0], [0, 0, 1, 0]]": "These lines can do better",
        },
    },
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


def test_every_lesson_has_wrong_answers_and_some_have_sliders():
    assert [path.stem for path in TOOL["lessons"]()] == list(WRONG)
    assert sum(any("slider(" in cell.source for cell in code_cells(stored(lesson))) for lesson in WRONG) >= 2


def test_each_lesson_has_aims_and_further_reading_and_links_to_the_next():
    for lesson, following in zip(WRONG, [*list(WRONG)[1:], None], strict=True):
        first, *_, last = stored(lesson).cells
        assert "you will\n\n- " in first.source and "**Further reading.**" in last.source
        assert "](https://doi.org/10." in last.source
        assert following is None or f"]({following}.ipynb)" in last.source


@each_lesson
def test_a_lesson_needs_nothing_outside_its_folder_but_the_public_names_and_the_course(lesson):
    source = "\n".join(cell.source for cell in stored(lesson).cells)
    assert set(re.findall(r"\]\((?!https)([\w./]+)\)", source)) <= {f"{other}.ipynb" for other in WRONG}
    assert set(re.findall(r"^from (queuesplit\.\w+)", source, flags=re.MULTILINE)) == {"queuesplit.course"}


def test_the_short_routes_hold_every_lesson_that_theirs_need():
    needs = {}
    for number, lesson in enumerate(WRONG, start=1):
        sentence = stored(lesson).cells[0].source.partition("You need")[2].partition(".")[0]
        spans = re.findall(r"(\d+)(?: to (\d+))?", sentence)
        needs[number] = {other for first, last in spans for other in range(int(first), int(last or first) + 1)}
    guide = (ROOT / "docs/guides/teaching.md").read_text(encoding="utf-8")
    routes = [set(map(int, re.findall(r"\d+", route))) for route in re.findall(r"take\slessons\s([^.]+)", guide)]
    assert len(routes) == 2 and needs[5] == {2, 3, 4}
    assert [needs[number] - route for route in routes for number in route if needs[number] - route] == []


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
    quoted = figures(re.sub(r"\$\$.*?\$\$|\$.*?\$|arXiv:\S+|\[doi:\S+", "", prose, flags=re.DOTALL))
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
    slips = [(name, *slip) for name, answers in WRONG[lesson].items() for slip in answers.items()]
    wrong = [nbformat.v4.new_code_cell(f"{CHANGED}\ncheck.{name}({answer})") for name, answer, _ in slips]
    notebook.cells += right + wrong
    TOOL["execute"](notebook)
    TOOL["shrink"](notebook)
    new = code_cells(notebook)

    blank = tagged(new, "exercise")
    assert 3 <= len(blank) <= 5
    assert checks_called(right) == checks_called(blank) == [[name] for name in WRONG[lesson]]
    assert all(re.fullmatch(r".*not yet.*", text(cell)) for cell in blank), list(map(text, blank))
    assert [text(cell) for cell in new[len(old) : -len(wrong)]] == ["Correct.\nTrue"] * len(blank)
    misjudged = [
        (answer, text(cell))
        for cell, (_, answer, hint) in zip(new[-len(wrong) :], slips, strict=True)
        if not re.fullmatch(rf"Not quite\. .*{re.escape(hint)}.*\nFalse", text(cell))
    ]
    assert misjudged == []

    for before, after in zip(old, new, strict=False):
        assert pictures(before) == pictures(after) and bool(text(before)) == bool(text(after)), before.source
        if not tagged([before], "varies"):
            assert same_figures(text(before), text(after)), f"Run make notebooks.\n{text(before)}\n{text(after)}"


def checks_called(cells):
    return [re.findall(r"^check\.(\w+)\(", cell.source, flags=re.MULTILINE) for cell in cells]
