import csv
import math

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import random_types

import queuesplit as qs
from queuesplit.inputs.export import TABLE_SUFFIXES, write_rows, write_solution, write_types

FORMULAS = ["=1+1", "+1", "-x", "@SUM(A1)", "\t=1", " =1"]
NAMES = [
    *FORMULAS,
    "'=1+1",
    "''=1",
    "'",
    "<b>",
    "$x$",
    "007",
    "NA",
    "#N/A",
    "Total",
    "'Total",
    " a ",
    "e\u0301",
    "é",
]
NAMES += ["a\r\nb", "\x1b[31m", "_x0041_", 'a "b", c;d', "rate", "日本"]


def named(names):
    types = random_types(len(names), seed=0, costs=True)
    return qs.Types(types.rate, types.mean, types.second_moment, cost=types.cost, names=names)


def solution_for(names):
    problem = qs.Problem(named(names), capacities={"=fast": 2.0, "slow": 1.0})
    plan = qs.evaluate(problem, [[0.75, 0.25]] + [[1, 0]] * (len(names) - 1))
    return qs.Solution.conclude(problem, plan, gap=1e-6, method="by hand", solver="none")


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
@pytest.mark.parametrize(
    "types",
    [named(NAMES), random_types(5, seed=1), qs.Types([1.234], [1.125], [2.125])],
    ids=["names", "unnamed", "like thousands"],
)
def test_types_read_back_exactly(tmp_path, suffix, types):
    write_types(tmp_path / f"types{suffix}", types)
    assert qs.read_types(tmp_path / f"types{suffix}") == types


@given(st.lists(st.text(min_size=1, max_size=5), min_size=1, max_size=6, unique=True), st.sampled_from(TABLE_SUFFIXES))
def test_any_names_read_back(tmp_path_factory, names, suffix):
    path = tmp_path_factory.mktemp("names") / f"types{suffix}"
    write_types(path, named(names))
    assert list(qs.read_types(path).names) == names


def test_a_blank_name_reads_back_as_the_types_position(tmp_path):
    write_types(tmp_path / "types.csv", named(["a", ""]))
    assert list(qs.read_types(tmp_path / "types.csv").names) == ["a", "type 1"]


def test_no_cell_of_a_csv_file_is_a_formula(tmp_path):
    write_solution(tmp_path / "plan.csv", solution_for(FORMULAS))
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [row["type"] for row in rows[1:]] == [f"'{name}" for name in FORMULAS]
    assert [(row["queue"], row["share"], row["queue_capacity"]) for row in rows[:2]] == [
        ("'=fast", "0.75", "2.0"),
        ("slow", "0.25", "1.0"),
    ]


def test_a_workbook_holds_names_as_text_and_figures_as_numbers(tmp_path):
    solution = solution_for(["=1+1", "<b>", "$x$", "#N/A"])
    write_solution(tmp_path / "plan.xlsx", solution)
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert [cell.value for cell in book["routing"]["A"][1:]] == ["=1+1", "<b>", "$x$", "#N/A"]
    assert [cell.value for cell in book["queues"]["F"][1:]] == solution.plan.wait.tolist()
    assert dict(book["summary"].values)["value"] == solution.value


def test_plain_rows_keep_numbers_and_leave_gaps(tmp_path):
    write_rows(tmp_path / "rows.csv", ["a", "b", "c", "d", "e"], [[-1, None, math.nan, math.inf, True]])
    assert (tmp_path / "rows.csv").read_text() == "a,b,c,d,e\n-1,,,inf,True\n"


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_a_failed_export_leaves_the_old_file(tmp_path, suffix):
    def rows():
        yield [1]
        raise KeyboardInterrupt

    path = tmp_path / f"old{suffix}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_rows(path, ["a"], rows())
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.parametrize(
    "name, message",
    [("a.txt", "End it in .csv"), ("no/a.csv", "cannot be written"), ("no/a.xlsx", "cannot be written")],
)
def test_a_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises(qs.InputError, match=message):
        write_rows(tmp_path / name, ["a"], [[1]])
