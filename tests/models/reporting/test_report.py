import dataclasses
import math

import numpy as np
import pytest
from support import random_types

import queuesplit as qs
from queuesplit.inputs.examples import example
from queuesplit.models.reporting.report import percent, short_name
from queuesplit.models.reporting.text import tally

MOONCAKE = qs.Problem(example("mooncake"), queues=2, total_capacity=50_000)
BEST = [[0, 1]] * 2 + [[1, 0]] * 6
HALVES = [[0.5, 0.5]] * 8


def solution(problem, routing, bound=1.0, **fields):
    plan = qs.evaluate(problem, routing)
    return qs.Solution.conclude(
        problem, plan, gap=1e-6, lower_bound=plan.value * bound, method="search", solver="numba", **fields
    )


def lead(result):
    return str(result).split("\n")[0]


def test_the_report_answers_first_and_then_says_who_goes_where():
    report = str(solution(MOONCAKE, BEST, work={"nodes": 1200}, notes=("A remark.",)))
    assert lead(report) == "Split into 2 queues: mean wait 1.470, 6.2% below one pooled queue (1.568). Proved optimal."
    rows = [line.split() for line in report.split("\n")]
    assert ["queue", "1", "1640", "3.3%", "53.1%", "0.4474", "22.7%", "2"] in rows
    assert ["prompt_0_1023", "queue", "1", "0.4474"] in rows
    assert "A remark.\nMethod search, by numba" in report and "1,200 nodes" in report


def test_pooling_is_said_plainly():
    assert lead(solution(MOONCAKE, [[1, 0]] * 8)) == "Pool all jobs in one queue: mean wait 1.568. Proved optimal."


def test_fixed_capacities_that_lose_to_pooling_are_not_recommended():
    text = lead(solution(MOONCAKE.replace(capacities=[25_000, 25_000]), HALVES))
    assert text.startswith("Pool if you can")
    assert "100% above one pooled queue (1.568). Proved optimal for these capacities." in text


def test_pooling_is_not_advised_against_the_constraints():
    text = lead(solution(MOONCAKE.replace(constraints=[qs.CapacityRange(0, high=25_000)]), HALVES))
    assert text.startswith("Split into 2 queues")
    assert "above one pooled queue without the constraints" in text


@pytest.mark.parametrize(
    ("costs", "objective", "words"),
    [(False, "sojourn", "mean sojourn time"), (True, "wait", "waiting cost"), (True, "sojourn", "sojourn cost")],
)
def test_the_value_is_called_what_it_is(costs, objective, words):
    problem = qs.Problem(random_types(8, 0, costs=costs), 2, objective=objective)
    assert words in lead(solution(problem, BEST))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"bound": -math.inf}, "Not proved optimal."),
        ({"bound": 0.9}, "Not proved optimal: no plan is below 1.323, a gap of 10.0%."),
        ({"bound": 0.9, "stopped": True}, "Stopped early"),
    ],
)
def test_no_proof_is_claimed_without_one(fields, words):
    text = lead(solution(MOONCAKE, BEST, **fields))
    assert words in text and "Proved" not in text


def test_a_loose_proof_states_its_gap():
    proved = solution(MOONCAKE, BEST)
    assert "optimal to within 5.0%" in lead(dataclasses.replace(proved, lower_bound=0.95 * proved.value))


def test_an_edited_objective_is_not_compared_with_pooling():
    edited = dataclasses.replace(solution(MOONCAKE, BEST, bound=-math.inf), value=-3.0)
    assert lead(edited) == "The edited model's own objective is -3.000. Not proved optimal."
    assert "mean wait 1.470" in str(edited)


def test_without_a_plan_the_reason_leads():
    fields = {"gap": 1e-6, "method": "m", "solver": "s", "reason": "No type fits."}
    proved = qs.Solution.conclude(MOONCAKE, None, lower_bound=math.inf, **fields)
    assert lead(proved) == "No plan exists (proved). No type fits."
    assert lead(qs.Solution.conclude(MOONCAKE, None, **fields)) == "No plan. No type fits."


def test_a_plan_says_what_is_wrong_with_it():
    assert "capacity in queue 0," in lead(qs.evaluate(MOONCAKE, BEST, [10_000, 40_000]))
    text = str(qs.evaluate(MOONCAKE.replace(split=False, constraints=[qs.Forbid(0, 1)]), HALVES))
    assert "breaks forbid(type=0, queue=1)" in text and "splits a type" in text


def test_many_types_are_summed_up_per_queue_with_the_split_ones_named():
    types = random_types(20_000, 0)
    routing = np.eye(2)[(types.mean > 1).astype(int)]
    routing[7] = 0.25, 0.75
    report = str(solution(qs.Problem(types, 2), routing))
    assert len(report.split("\n")) < 16
    assert "type 7 is split: 25.0% to queue 0, 75.0% to queue 1." in report


def test_names_stay_text():
    types = qs.Types.exponential([0.1, 0.1], [1, 2], names=["<b>$x$", "\x1b[2J\n"])
    result = solution(qs.Problem(types, ["<i>", "\x07"]), np.eye(2))
    assert "<b>$x$" in str(result) and not {"\x1b", "\x07"} & set(str(result))
    assert not any(markup in result._repr_html_() for markup in ("<b>", "<i>", "$x$"))


@pytest.mark.parametrize(
    ("fraction", "text"), [(0, "0%"), (0.062, "6.2%"), (0.99999, "99.999%"), (3e-5, "0.003%"), (1, "100%")]
)
def test_a_percentage_never_rounds_to_all_or_nothing(fraction, text):
    assert percent(fraction) == text


def test_long_names_keep_both_ends():
    assert short_name("start" + "x" * 100 + "end", 12) == "startx…xxend"


def test_whole_servers_get_counts_and_no_advice_from_the_formula():
    found = solution(MOONCAKE.replace(servers=20), BEST)
    assert lead(found).startswith("By the formula, in 2 queues") and "The proof is of the formula" in str(found)
    assert f"queue 0  {found.plan.servers[0]:7}" in str(found) and "Cobham" not in str(found)


def test_a_wait_that_rounds_to_zero_is_reported():
    idle = qs.Problem(qs.Types.exponential(rate=[1, 1], mean=[1, 2]), queues=2, servers=10_000)
    assert lead(qs.evaluate(idle, np.eye(2))).endswith("mean wait 0.")


def test_a_count_of_one_is_singular():
    counts = {"passes": 1, "boxes": 1, "SCIP nodes": 1, "converged": 1, "rounds": 2000}
    assert tally(counts) == ["1 pass", "1 box", "1 SCIP node", "1 converged", "2,000 rounds"]
