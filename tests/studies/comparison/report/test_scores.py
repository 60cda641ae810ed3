"""The statistics, on runs whose figures can be checked by hand."""

import csv
import math

import pytest
from matplotlib.figure import Figure

from queuesplit.models.reporting.text import Table
from queuesplit.plots import comparison as plots
from queuesplit.studies.comparison.design import read_design
from queuesplit.studies.comparison.report import scores
from queuesplit.studies.comparison.report.study import Study
from queuesplit.studies.comparison.report.tables import latex, markdown
from queuesplit.studies.comparison.trials.records import Run

DESIGN = read_design(
    {"methods": ["search", "ipopt-4", "chain"], "types": [3, 6], "capacities": "free", "seeds": 1, "time_limit": 2}
)


def study(folder, changes=()):
    """The optimum is 10 on both instances."""
    runs = {
        (0, "reference"): {"value": 10, "lower_bound": 10},
        (0, "search"): {"value": 10, "lower_bound": 10, "seconds": 0.03},
        (0, "ipopt-4"): {"value": 10, "seconds": 0.01, "start_values": (10, 11, math.inf, 12)},
        (0, "chain"): {"outcome": "refused"},
        (1, "reference"): {"value": 10, "lower_bound": 10},
        (1, "search"): {"value": 10, "lower_bound": 10, "seconds": 0.08},
        (1, "ipopt-4"): {"value": 12, "seconds": 0.02, "start_values": (12, 12, 13, 14)},
        (1, "chain"): {"outcome": "crashed", "message": "a | <b>"},
    } | dict(changes)
    records = [
        Run(instance=DESIGN.instances[i].name, method=method, **{"outcome": "finished"} | fields)
        for (i, method), fields in runs.items()
    ]
    return Study.of(DESIGN, records, folder)


def test_the_summary_charges_a_miss_the_time_limit_and_a_refusal_nothing(tmp_path):
    search, ipopt, chain = study(tmp_path).parts()[1].rows
    assert search[:4] + search[6:7] == ["search", "2", "100%", "100%", "0.050"]  # √(0.04 × 0.09) − 0.01
    assert ipopt[:7] == ["ipopt-4", "2", "50%", "0%", "10%", "20%", "0.19"]  # √(0.02 × 2.01) − 0.01
    assert chain[:7] == ["chain", "1", "0%", "0%", "-", "-", "2.0"]


def test_a_fast_wrong_answer_does_not_set_the_pace_of_the_profile(tmp_path):
    ratios = scores.time_ratios(study(tmp_path).scores)
    expected = {"search": [pytest.approx(3), 1], "ipopt-4": [1, math.inf], "chain": [math.inf]}
    assert {method: [*own.values()] for method, own in ratios.items()} == expected


def test_the_chance_of_the_optimum_counts_subsets_of_the_starts(tmp_path):
    assert scores.start_chances(study(tmp_path).scores) == {"general": pytest.approx([1 / 8, 2 / 8, 3 / 8, 4 / 8])}


def test_a_late_plan_is_not_counted_as_optimal(tmp_path):
    result = study(tmp_path, {(0, "search"): {"outcome": "late", "value": 10, "seconds": 9}})
    assert not result.scores[0].optimal


@pytest.mark.parametrize("claim", [{"value": 9.9}, {"value": 12, "lower_bound": 12}])
def test_a_plan_below_a_claimed_bound_is_an_inconsistency(tmp_path, claim):
    assert study(tmp_path).consistent
    result = study(tmp_path, {(0, "ipopt-4"): claim})
    assert not result.consistent
    assert "INCONSISTENT: ipopt-4" in str(result)


def test_without_a_proof_the_best_plan_stands_in_and_the_report_says_so(tmp_path):
    result = study(tmp_path, {(0, "reference"): {"outcome": "limit", "value": 11, "lower_bound": 5}})
    assert (result.rows[0]["bound"], result.rows[0]["bound_proved"]) == (10, False)
    assert "No bound was proved for 1 instance" in str(result)


def test_the_plots_draw_the_figures_of_the_tables(tmp_path):
    result = study(tmp_path)

    def line(draw):
        return draw(result, Figure().subplots()).lines[0].get_xydata().round(6).tolist()

    assert line(plots.study_profile)[:2] == [[1, 0.5], [3, 1]]
    assert line(plots.study_growth) == [[3, 0.03], [6, 0.08]]
    assert line(plots.study_starts)[-1] == [4, 0.5]
    dots = plots.study_excess(result, Figure().subplots()).collections
    assert [list(dot.get_offsets()[:, 0]) for dot in dots] == [[], [pytest.approx(20)], []]


@pytest.mark.slow
def test_the_report_has_each_table_in_three_forms_and_shows_its_plots(tmp_path):
    plots.save_study(study(tmp_path))
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    pictures = list((tmp_path / "plots").glob("*.png"))
    assert len(pictures) == 5 and all(f"(plots/{picture.name})" in report for picture in pictures)
    for table in (tmp_path / "tables").glob("*.csv"):
        header = next(csv.reader(table.read_text(encoding="utf-8-sig").splitlines()))
        assert f"| {' | '.join(header)} |" in report
        assert table.with_suffix(".tex").read_text(encoding="utf-8").startswith(r"\begin{tabular}")
    assert r"a \| &lt;b>" in report


def test_cells_stay_text_in_markdown_and_latex():
    table = Table(["name", "share"], [["a_b|*c*", "5% & <1"]])
    assert markdown(table).splitlines()[1:] == ["| --- | ---: |", r"| a_b\|\*c\* | 5% & <1 |"]
    assert r"a\_b\textbar{}{*}c{*} & 5\% \& \textless{}1 \\" in latex(table)
