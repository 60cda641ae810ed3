"""The planning tools under an extension, and on whole servers."""

import json
import math

import pyomo.environ as pyo
import pytest
from commands import run
from matplotlib.figure import Figure

import queuesplit as qs

TYPES = qs.Types.exponential([4, 0.2], [1, 20])
PROBLEM, SERVERS = qs.Problem(TYPES, queues=2, total_capacity=10), qs.Problem(TYPES, queues=2, servers=10)
EDITS = """
import pyomo.environ as pyo

def refusal(model):
    model.refused = pyo.Var(model.types, bounds=(0, 1))
    for i in model.types:
        model.every_job_is_routed[i] = sum(model.routing[i, :]) + model.refused[i] == 1
    model.objective.expr = model.cost_of_delay + sum(3 * model.rate[i] * model.refused[i] for i in model.types)
"""


def doubled(model):
    model.objective.expr *= 2


def profit(model):
    model.objective.deactivate()
    model.profit = pyo.Objective(expr=100 - model.objective.expr, sense=pyo.maximize)


def strict(result):
    return json.loads(json.dumps(result.to_dict(), allow_nan=False))


@pytest.mark.parametrize(("edit", "factor"), [(doubled, 2), (profit, -1)])
def test_costs_and_prices_follow_the_extensions_objective(edit, factor):
    limited = PROBLEM.replace(constraints=[qs.Assign(0, 0), qs.CapacityRange(0, high=4.6)])
    plain, extended = qs.explain(limited), qs.explain(limited.replace(extension=edit), gap=1e-7)
    assert extended.cost == pytest.approx(abs(factor) * plain.cost, rel=1e-3) and plain.cost > 0.01
    prices = [result.rules[1].prices["high"] for result in (plain, extended)]
    assert prices[1] == pytest.approx(factor * prices[0], rel=1e-3) and strict(extended)["status"] == "optimal"
    assert extended.capacity_price == pytest.approx(factor * plain.capacity_price, rel=0.02)


def test_a_row_of_the_extension_has_a_price():
    def at_most(limit):
        return PROBLEM.replace(extension=lambda m: setattr(m, "cap", pyo.Constraint(expr=sum(m.capacity[:]) <= limit)))

    expected = qs.explain(PROBLEM.replace(total_capacity=9)).capacity_price
    assert qs.explain(at_most(9)).row_prices == {"cap": pytest.approx(expected, rel=1e-3)}


def test_capacity_on_whole_servers_is_priced_by_one_more():
    result = qs.explain(SERVERS, gap=1e-4)
    gain = qs.solve(SERVERS.replace(servers=11), gap=1e-4).value - result.solution.value
    assert result.capacity_price == pytest.approx(gain, rel=1e-3) and "One more server" in str(result)


def test_gains_are_in_the_extensions_sense_and_skip_what_it_cannot_take():
    def on_two(model):
        profit(model)
        model.capacity[1].setlb(0)

    gains = qs.queue_gains(PROBLEM.replace(queues=3, extension=on_two), gap=1e-5)
    assert [row["queues"] for row in strict(gains)["gains"]] == [2, 3] and gains.best.problem.queues == 2
    assert gains.best.value == pytest.approx(100 - qs.solve(PROBLEM).value, rel=1e-5)


def test_the_number_of_servers_can_be_swept():
    result = qs.sweep(SERVERS, [8, 11], field="servers", gap=1e-4)
    assert result.values == (math.inf, pytest.approx(qs.solve(SERVERS.replace(servers=11), gap=1e-4).value))
    assert "by the formula" in str(result)


def test_a_sweep_tells_running_out_of_time_from_having_no_plan():
    def apart(model):
        model.apart = pyo.Constraint(expr=model.routing[0, 0] * model.capacity[0] == 1.234)

    problem = PROBLEM.replace(extension=apart, constraints=[qs.CapacityRange(0, low=6)])
    result = qs.sweep(problem, [5, 10], time_limit=0)
    assert [row["status"] for row in strict(result)["rows"]] == ["infeasible", "limit"]
    assert [row[1] for row in result.parts()[1].rows] == ["no plan", "ran out of time"]
    lines = {line.get_label(): list(line.get_xdata()) for line in qs.plots.sweep(result, Figure().subplots()).lines}
    assert (lines["no plan"], lines["ran out of time"]) == ([5], [10]) and "one pooled queue" not in lines


@pytest.mark.slow
def test_the_least_capacity_is_proved_where_the_extension_ignores_the_total():
    found, plain = qs.least_capacity(PROBLEM.replace(extension=doubled), 2, gap=1e-3), qs.least_capacity(PROBLEM, 1)
    assert found.status == "optimal" and found.capacity == pytest.approx(plain.capacity, rel=1e-3)

    def priced(model):
        model.objective.expr += 1e-3 * model.total_capacity

    found = qs.least_capacity(PROBLEM.replace(extension=priced), 1, gap=1e-2)
    assert (found.status, found.lower_bound) == ("local", 0) and "Not proved" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve --total-capacity 6 --theorem 6", "Refused"),
        ("solve --total-capacity 6 --gains --plot p.png", "best plan has"),
        ("crosscheck --total-capacity 6 --starts 2 --plot p.png -o o.json", "structure survives"),
        ("explain --total-capacity 6", "refused[1]"),
        ("sweep --points 6,12 --plot p.png -o o.csv", "jobs refused"),
        ("size --target 5", "Proved least"),
    ],
)
def test_each_command_takes_an_extension_that_allows_overload(tmp_path, monkeypatch, command, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edits.py").write_text(EDITS)
    (tmp_path / "types.csv").write_text("rate,mean,scv\n4,1,1\n0.2,20,1\n")
    name, *flags = command.split()
    result = run(name, "types.csv", "--queues", 2, "--extension", "edits.py:refusal", "--gap", 1e-3, *flags)
    assert result.status == 0 and words in result.out, result.err + result.out
