"""Intervals, pairs and breakdowns, on runs whose figures can be checked by hand."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import queuesplit as qs
from queuesplit.studies.comparison.design import read_design
from queuesplit.studies.comparison.report import breakdown
from queuesplit.studies.comparison.report.estimates import geometric_mean, share, sign_test
from queuesplit.studies.comparison.report.study import Study
from queuesplit.studies.comparison.trials.records import Run

DESIGN = read_design(
    {"methods": ["search", "paper"], "capacities": "free", "seeds": 2, "time_limit": 8}
    | {"loads": [0.9, 0.5], "constraints": {"a_b & 5%": []}}
)
PROVED = {"value": 10, "lower_bound": 10, "versions": "Python 3, queuesplit 0.2.0"}


def study(folder, changes=()):
    """The optimum is 10. `paper` takes 2, 8 and 4 times as long as the search, and then misses."""
    runs = {(i, "reference"): {} for i in range(4)}
    runs |= {(i, "search"): {"seconds": 0.5, "gaps": ((0.01, 0.1),)} for i in range(4)}
    runs |= {(i, "paper"): {"seconds": s, "work": {"candidates": 9, "solved": i}} for i, s in enumerate([1, 4, 2, 3])}
    runs[3, "paper"] |= {"value": 11, "lower_bound": -math.inf}
    records = [
        Run(instance=DESIGN.instances[i].name, method=method, **{"outcome": "finished"} | PROVED | fields)
        for (i, method), fields in (runs | dict(changes)).items()
    ]
    return Study.of(DESIGN, [Run.from_dict(run.to_dict()) for run in records], folder)


def test_the_intervals_are_wilsons_and_students():
    assert share([True] * 10) == pytest.approx((1, 10 / (10 + 1.959964**2), 1))
    assert geometric_mean([2, 8]) == pytest.approx((4, 4 / 2**12.7062, 4 * 2**12.7062), rel=1e-4)
    assert (sign_test(5, 0), sign_test(0, 0)) == (pytest.approx(2 / 32), 1)
    assert geometric_mean([3]).value == 3 and math.isnan(geometric_mean([3]).low) and math.isnan(share([]).value)


def test_times_are_paired_by_instance_and_a_miss_is_charged_the_limit(tmp_path):
    pair = breakdown.paired(study(tmp_path).scores, "search")["paper"]
    assert pair.time_ratio.value == pytest.approx((2 * 8 * 4 * 16) ** 0.25)
    assert (pair.instances, pair.wins, pair.losses) == (4, 0, 1)
    refused = study(tmp_path, {(3, "paper"): {"outcome": "refused", "value": math.inf}})
    assert refused.paired().rows == [["paper", "3", "4.0 (0.71–22)", "0", "0", "1"]]


def test_a_table_and_its_plot_break_the_study_down(tmp_path):
    result = study(tmp_path)
    assert result.table("load").rows == [["0.5", "2/2 (34–100%)", "1/2 (9–91%)"], ["0.9", *["2/2 (34–100%)"] * 2]]
    assert r"0.9 & a\_b \& 5\% & 0.50" in result.latex("load, constraints", "time")
    lines = qs.plots.study_by(result, "load", "time", Figure().subplots()).lines
    assert [line.get_ydata().tolist() for line in lines] == [pytest.approx([0.5, 0.5]), pytest.approx([4, 2])]
    assert {row["load"] for row in result.where(load=0.5).rows} == {0.5}
    for call, message in ((lambda: result.where(load=0.7), "are 0.5"), (lambda: result.table("lod"), '"load"')):
        with pytest.raises(qs.InputError, match=message):
            call()


def test_a_gap_is_whole_until_the_method_has_a_bound(tmp_path):
    curves = breakdown.gap_curves(study(tmp_path).scores, [0.001, 0.1, 1])
    assert curves == {"search": pytest.approx([1, 0.1, 1e-4]), "paper": pytest.approx([1, 1, 0.1])}
    drawn = qs.plots.study_gaps(study(tmp_path), Figure().subplots()).lines[0].get_ydata()
    assert np.unique(drawn.round(6)).tolist() == [0.01, 10, 100]


def test_the_report_counts_the_work_and_is_broken_down_by_what_varies(tmp_path):
    result = study(tmp_path)
    result.write()
    assert "| paper | 4 | 9 | 36 | 2 | 6 | 0 |" in (tmp_path / "report.md").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.glob("tables/optimal*.tex")] == ["optimal-by-load.tex"]
    assert (result.rows[3]["candidates"], result.rows[3]["subproblems"]) == (9, 1)


def test_rows_of_different_releases_are_pointed_out(tmp_path):
    assert "releases" not in str(study(tmp_path))
    mixed = " ".join(str(study(tmp_path, {(0, "search"): {"versions": "queuesplit 0.1.0, numpy 2"}})).split())
    assert "different releases" in mixed and "0.1.0 (1 row)" in mixed


def test_an_instance_without_a_plan_counts_for_no_method_and_a_false_verdict_is_caught(tmp_path):
    none = {"outcome": "infeasible", "value": math.inf, "lower_bound": math.inf}
    result = study(tmp_path, {(0, method): none for method in ("reference", "search", "paper")})
    assert result.consistent and result.parts()[1].rows[0][1:3] == ["3", "100%"] and "no plan" in str(result)
    assert not study(tmp_path, {(0, "paper"): none}).consistent
    assert not study(tmp_path, {(0, "reference"): none}).consistent
    study(tmp_path, {(i, method): none for i in range(4) for method in ("reference", "search", "paper")}).write()


def test_a_best_known_plan_is_not_passed_off_as_a_proof(tmp_path):
    text = " ".join(str(study(tmp_path, {(0, "reference"): {"outcome": "limit", "lower_bound": 9}})).split())
    assert "best known plan stands in" in text and "left is 10" in text
