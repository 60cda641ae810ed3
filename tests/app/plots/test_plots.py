import io

import matplotlib
import numpy as np
import pytest
from support import problem_of, random_types

import queuesplit as qs
from queuesplit import plots
from queuesplit.plots import style

MOONCAKE = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)


@pytest.fixture
def ax():
    return style.figure().subplots()


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found.get_xydata()


def regions(ax):
    return [shape.get_paths()[0] for shape in ax.collections if getattr(shape, "filled", False)]


@pytest.mark.parametrize(("objective", "costs"), [("wait", False), ("sojourn", False), ("wait", True)])
def test_each_whole_type_lies_in_its_queues_polygon(ax, objective, costs):
    types = random_types(40, 1, costs=costs)
    best = qs.solve(qs.Problem(types, capacities=[0.5, 0.3, 0.2], objective=objective), "multistart", starts=1)
    points = np.array([types.mean / types.cost, types.second_moment / types.cost]).T
    inside = np.array([region.contains_points(points) for region in regions(plots.moment_plane(best, ax))]).T
    whole = best.routing.max(axis=1) == 1
    assert whole.sum() >= 37
    assert (inside[whole] == (best.routing[whole] == 1)).all()


def test_no_line_is_drawn_for_a_plan_that_follows_none(ax):
    assert regions(plots.moment_plane(qs.evaluate(MOONCAKE, np.eye(2)[np.arange(8) % 2]), ax)) == []


def test_routing_bars_are_the_shares_in_order_of_mean(ax):
    problem = qs.Problem(qs.Types.exponential([0.1, 0, 0.1], [3, 2, 1], names=["long", "idle", "short"]), 2)
    plots.routing(qs.evaluate(problem, [[0.25, 0.75], [1, 0], [1, 0]]), ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["short", "long"]
    assert [[bar.get_width() for bar in bars] for bars in ax.containers] == [[1, 0.25], [0, 0.75]]


@pytest.mark.parametrize("plot", [plots.moment_plane, plots.routing])
def test_thousands_of_types_get_few_labels(ax, plot):
    types = random_types(3000, 0)
    plot(qs.evaluate(qs.Problem(types, 2), np.eye(2)[(types.mean > 1) * 1]), ax).figure.draw_without_rendering()
    assert len(ax.texts) + len(ax.get_yticklabels()) < 15 and len(ax.patches) <= 200


@pytest.mark.ipopt
def test_the_landscape_marks_both_minima_and_the_unstable_region(ax):
    problem = problem_of("two_local_minima")
    plots.landscape(problem, ax, starts=2)
    values = [
        qs.evaluate(problem, [[x, 1 - x], [y, 1 - y]]).value
        for label in ("lowest minimum", "local minimum")
        for x, y in line(ax, label)
    ]
    assert len(values) == 2 and values[0] == pytest.approx(qs.solve(problem).value) and values[1] > 1.05 * values[0]
    labels = ax.get_legend_handles_labels()[1]
    assert "unstable" in labels and any(label.startswith("Ipopt") for label in labels)


def test_starts_and_bounds_are_those_of_the_run(ax):
    check = qs.crosscheck(problem_of("two_local_minima"), starts=8)
    plots.starts(check, ax)
    drawn = np.vstack([line(ax, "reached it"), line(ax, "missed it")])[:, 1]
    assert drawn.tolist() == sorted(check.methods["multistart"].values)
    closing = plots.bounds(check, style.figure().subplots())
    for label in ("best plan", "lower bound"):
        assert line(closing, label)[-1, 1] == pytest.approx(check.best.value, rel=1e-5)


def test_weak_first_bounds_do_not_flatten_the_closing_gap(ax):
    best = qs.solve(MOONCAKE, "search")
    low, high = plots.bounds(best, ax).get_ylim()
    assert best.trace[0, 2] < 0.4 * best.value < low < best.value < high < 2.2 * best.value


@pytest.mark.parametrize(
    ("problem", "time_limit", "title"),
    [
        (qs.Problem(random_types(30, 0), 4), 0, "leaves a gap"),
        (qs.Problem(qs.Types.exponential([0.7], [1]), capacities=[0.5, 0.5], split=False), 60, "no plan exists"),
    ],
)
def test_a_search_without_an_optimum_is_drawn_too(ax, problem, time_limit, title):
    plots.bounds(qs.solve(problem, "search", time_limit=time_limit), ax).figure.draw_without_rendering()
    assert title in ax.get_title("left")


def test_gains_are_marked_against_pooling(ax):
    plots.gains(qs.queue_gains(MOONCAKE), ax)
    assert line(ax, "proved optimal")[:, 1] == pytest.approx([1.567527972, 1.469619949], rel=1e-6)
    assert [text.get_text() for text in ax.texts] == ["−6.2%"]


def test_a_sweep_marks_the_points_without_a_plan(ax):
    plots.sweep(qs.sweep(MOONCAKE, [50_000, 30_000]), ax)
    assert line(ax, "proved optimal").tolist() == [[50_000, pytest.approx(1.469619949, rel=1e-6)]]
    assert line(ax, "no plan")[:, 0].tolist() == [30_000]


@pytest.mark.parametrize("plot", [plots.moment_plane, plots.routing])
def test_names_stay_text_and_no_setting_changes(ax, plot):
    before = dict(dict.items(matplotlib.rcParams))
    types = qs.Types.exponential([0.1, 0.1], [1, 2], names=[r"$\nonsense$", r"\$x$"])
    plot(qs.evaluate(qs.Problem(types, ["_hidden", "$q$"]), np.eye(2)), ax)
    assert dict(dict.items(matplotlib.rcParams)) == before
    page = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(page, format="svg")
    assert all(name in page.getvalue() for name in (r">$\nonsense$<", r">\$x$<", "_hidden<", ">$q$<"))


@pytest.mark.parametrize("suffix", style.SUFFIXES)
def test_the_same_plot_gives_the_same_file(tmp_path, suffix):
    for name in ("a", "b"):
        plots.save(plots.moment_plane(qs.Types([1], [1], [2]), style.figure().subplots()), tmp_path / f"{name}{suffix}")
    assert (tmp_path / f"a{suffix}").read_bytes() == (tmp_path / f"b{suffix}").read_bytes()


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (plots.routing, "draws a plan"),
        (plots.starts, "multistart"),
        (plots.bounds, "search"),
        (plots.landscape, "8 types"),
    ],
)
def test_the_wrong_subject_is_refused_with_the_remedy(plot, message):
    with pytest.raises(qs.InputError, match=message):
        plot(MOONCAKE)
