"""A solution or a plan in words: the answer first, then the queues, then who goes where."""

import math
from collections.abc import Mapping
from itertools import compress

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.queues.pollaczek_khinchine import priority_value
from queuesplit.models.reporting.text import Table, counted, figure, listing, plain
from queuesplit.models.views import PlanView, ProblemView, SolutionView

# Up to this many types each get a row; more are summed up per queue.
_TYPE_ROWS = 20
_NAME_WIDTH = 40
_SAME = 1e-9
_ROUTED = 1e-6
_VARIABLE_ROWS = 24


def solution_parts(solution: SolutionView, ran: str) -> list[str | Table]:
    """`ran` is the last paragraph, which says what ran."""
    simulated = [solution.simulated.headline] if solution.simulated else []
    priorities = [] if solution.edited or solution.plan is None else _against_priorities(solution.plan)
    return [*simulated, headline(solution), *solution_tables(solution), *priorities, ran]


def solution_tables(solution: SolutionView) -> list[str | Table]:
    """The plan's tables, or each block's, and the user's variables."""
    parts: list[str | Table] = []
    for name, plan in solution.blocks.items():
        parts += [f"Block {plain(name)}. {_plan_lead(plan)}", *plan_tables(plan)]
    if solution.plan is not None and not solution.blocks:
        parts += plan_tables(solution.plan)
    return [*parts, *_variables(solution.variables)]


def plan_parts(plan: PlanView) -> list[str | Table]:
    return [_plan_lead(plan), *plan_tables(plan), *_variables(plan.variables)]


def headline(solution: SolutionView) -> str:
    """Split or pool, the gain over pooling, and what is proved."""
    plan = solution.plan
    if math.isinf(solution.value):
        return _without_plan(solution)
    if plan is None or solution.blocks or not math.isclose(solution.value, plan.value, rel_tol=1e-6):
        lead = f"The edited model's own objective is {figure(solution.value)}. {_claim(solution)}"
        return lead if plan is None or solution.blocks else f"{lead}\nIts plan has {_against_pooling(plan)}."
    if plan.servers is not None:
        # The formula overstates the wait of one pooled queue, so it gives no advice. A simulation does.
        return (
            f"By the formula, in {counted(int(plan.used.sum()), 'queue')}: {_against_pooling(plan)}. {_claim(solution)}"
        )
    return f"{_advice(plan)}: {_against_pooling(plan)}. {_claim(solution)}"


def plan_tables(plan: PlanView) -> list[str | Table]:
    """Capacity, utilisation and wait per queue, and who goes where."""
    refusals = _refusals(plan)
    if plan.used.sum() == 1 and len(plan.problem.types) > 1 and not refusals:
        return [_queue_table(plan)]
    types = [_type_table(plan)] if len(plan.routing) <= _TYPE_ROWS else _many_types(plan)
    return [_queue_table(plan), *types, *refusals]


def capacity_shares(plan: PlanView) -> Floats:
    """Each queue's share of the total capacity, or of the capacity in use where an edit has lifted the total."""
    return plan.capacities / (np.fmax(plan.total_capacity, plan.capacities.sum()) or 1.0)


def refused_shares(plan: PlanView) -> Floats:
    """Per type, the share of its jobs that go to no queue, which only an edited model allows."""
    left = 1 - plan.routing.sum(axis=1)
    return np.where((left > _ROUTED) & (plan.problem.types.rate > 0), left, 0.0)


def objective_name(problem: ProblemView) -> str:
    """What the value measures, such as "mean wait"."""
    if (problem.types.cost == 1).all():
        return "mean sojourn time" if problem.sojourn else "mean wait"
    return "mean sojourn cost per job" if problem.sojourn else "mean waiting cost per job"


def measure(objective: str) -> str:
    return "time from arrival to finish" if objective == "sojourn" else "wait"


def value_name(*solutions: SolutionView) -> str:
    """The same for solutions of one model, whose edits may have given it an objective of its own."""
    own = any(found.edited and not (found.plan and math.isclose(found.value, found.plan.value)) for found in solutions)
    return "objective" if own else objective_name(solutions[0].problem)


def percent(fraction: float) -> str:
    """A fraction as a percentage that never rounds to 0% or 100% unless it is that."""
    if not math.isfinite(fraction):
        return "-"
    if 0 < abs(fraction) < 1e-6:
        return f"{100 * fraction:.0e}%"
    distance = min(abs(fraction), abs(1 - fraction))
    if distance < 1e-12:
        return f"{fraction:.0%}"
    return f"{fraction:,.{max(1, min(10, -2 - math.floor(math.log10(distance) + 1e-6)))}%}"


def duration(seconds: float) -> str:
    return f"{figure(seconds, 2)} s" if seconds >= 1e-3 else "under 1 ms"


def short_name(name: str, width: int = _NAME_WIDTH) -> str:
    """A name that fits a column. The middle goes, because long names tend to differ at their ends."""
    text = plain(name)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[width // 2 + 1 - width :]}"


def _plan_lead(plan: PlanView) -> str:
    if unstable := [plan.problem.queue_names[j] for j in np.flatnonzero(np.isinf(plan.wait))]:
        lines = [f"Unstable: the work is not below the capacity in {listing(unstable)}, so waits grow without end."]
    else:
        source = "" if plan.servers is None else ", by the formula"
        lines = [f"{counted(int(plan.used.sum()), 'queue')} in use{source}: {_against_pooling(plan)}."]
    if plan.broken:
        lines.append(f"The plan breaks {listing(plan.broken)}.")
    if not (plan.problem.split or plan.feasible) and _split_types(plan).any():
        lines.append("The plan splits a type, which the problem does not allow.")
    return "\n".join(lines)


def _advice(plan: PlanView) -> str:
    problem, used = plan.problem, int(plan.used.sum())
    change = plan.value / plan.pooled_value - 1
    if used == 0:
        return "Refuse all jobs"
    if used == 1 and not change > _SAME:
        return f"Pool {'the admitted' if refused_shares(plan).any() else 'all'} jobs in one queue"
    queues = counted(used, "queue") if used == problem.queues else f"{used} of the {problem.queues} queues"
    if change > _SAME and not problem.constraints:
        return f"Pool if you can. {'This plan, with' if problem.free else 'With the given capacities, in'} {queues}"
    return f"Split into {counted(used, 'queue')}" if used > 1 else f"Use {queues}"


def _against_pooling(plan: PlanView) -> str:
    pooled = plan.pooled_value
    value = f"{objective_name(plan.problem)} {figure(plan.value)}"
    change = plan.value / pooled - 1 if pooled else math.nan  # With very many idle servers the wait rounds to 0.
    if not math.isfinite(change):
        return value
    if abs(change) <= _SAME:
        return value if plan.used.sum() == 1 else f"{value}, the same as one pooled queue"
    rules = " without the constraints" if change > 0 and plan.problem.constraints else ""
    side = "above" if change > 0 else "below"
    how = f"{figure(change + 1, 3)} times that of" if change > 100 else f"{percent(abs(change))} {side}"
    return f"{value}, {how} one pooled queue{rules} ({figure(pooled)})"


def _against_priorities(plan: PlanView) -> list[str]:
    problem = plan.problem
    if len(problem.types) == 1 or problem.servers or problem.extension or not math.isfinite(plan.value):
        return []
    value = priority_value(problem.loads)
    change = value / plan.value - 1
    side = f"{percent(abs(change))} {'above' if change > 0 else 'below'}" if abs(change) > _SAME else "the same as"
    order = "shortest mean" if (problem.types.cost == 1).all() else "highest cost per mean"
    rules = ", without the constraints," if problem.constraints else ""
    return [
        f"One pooled queue with priority for the {order}{rules} has {objective_name(problem)} {figure(value)}, "
        f"{side} this plan (Cobham's formula)."
    ]


def _claim(solution: SolutionView) -> str:
    if solution.status == "optimal":
        loose = f" to within {percent(solution.gap)}" if solution.gap > 1e-5 else ""
        source = " by SCIP, with no certificate," if solution.proved_by == "SCIP" else ""
        return f"Proved optimal{source}{_scope(solution)}{loose}".removesuffix(",") + f".{_caveat(solution)}"
    claim = "Stopped early, with no proof" if solution.status == "limit" else "Not proved optimal"
    if math.isfinite(solution.upper_bound):
        claim += f": no plan is above {figure(solution.upper_bound)}, a gap of {percent(solution.gap)}"
    elif (solution.lower_bound > 0 or solution.edited) and math.isfinite(solution.gap):
        claim += f": no plan is below {figure(solution.lower_bound)}, a gap of {percent(solution.gap)}"
    if solution.proved_by == "SCIP" and math.isfinite(solution.gap):
        claim += " (by SCIP, with no certificate)"
    return f"{claim}.\n{solution.reason}" if solution.reason else f"{claim}."


def _scope(solution: SolutionView) -> str:
    problem = solution.problem
    if problem.extension:
        return f" under the extension {plain(problem.extension_name)}"
    if solution.edited:
        return " for the model as edited"
    if problem.constraints:
        return " under the constraints"
    return "" if problem.free else f" for these {'counts' if problem.servers else 'capacities'}"


def _caveat(solution: SolutionView) -> str:
    if not solution.problem.servers:
        return ""
    return "\nThe proof is of the formula, Erlang C's mean wait times (1 + SCV) / 2, which is an approximation."


def _without_plan(solution: SolutionView) -> str:
    lead = {"infeasible": "No plan exists (proved).", "limit": "No plan yet."}.get(solution.status, "No plan.")
    if solution.edited or solution.problem.extension:
        return f"{lead} {solution.reason}"
    problem = solution.problem
    rules = ", without the constraints," if problem.constraints else ""
    pooled = f"One pooled queue{rules} has {objective_name(problem)} {figure(problem.pooled_value)}"
    pooled += " by the formula." if problem.servers else "."
    if problem.constraints and solution.status != "limit":
        pooled += (
            "\nTo see which constraints conflict, run `queuesplit explain` on the problem, or qs.explain(problem)."
        )
    return f"{lead} {solution.reason}\n{pooled}"


def _queue_table(plan: PlanView) -> Table:
    problem = plan.problem
    columns = {
        "queue": map(short_name, problem.queue_names),
        **({} if plan.servers is None else {"servers": map("{:,}".format, plan.servers.tolist())}),
        "capacity": map(figure, plan.capacities),
        "share": map(percent, capacity_shares(plan)),
        "utilisation": map(percent, plan.utilization),
        "mean wait": (figure(wait) if used else "unused" for wait, used in zip(plan.wait, plan.used, strict=True)),
        "jobs": map(percent, plan.rate / problem.types.rate.sum()),
        "types": map("{:,}".format, plan.served.sum(axis=0).tolist()),
    }
    rows = compress(zip(*columns.values(), strict=True), plan.used | (plan.capacities > 0))
    return Table(list(columns), list(rows))


def _type_table(plan: PlanView) -> Table:
    problem, types = plan.problem, plan.problem.types
    columns = {"mean wait": plan.type_wait}
    if problem.sojourn:
        columns["mean sojourn"] = plan.type_sojourn
    admitted = 1 - refused_shares(plan)
    columns = {title: mean / np.where(admitted > _ROUTED, admitted, math.nan) for title, mean in columns.items()}
    if (types.cost != 1).any():
        columns["cost"] = types.cost
    rows = [
        [short_name(types.name(i)), _route(plan, i), *(figure(column[i]) for column in columns.values())]
        if types.rate[i] > 0
        else [short_name(types.name(i)), "no jobs", *"-" * len(columns)]
        for i in range(len(types))
    ]
    return Table(["type", "goes to", *columns], rows, "<<" + ">" * len(columns))


def _many_types(plan: PlanView) -> list[str | Table]:
    types, served, rows = plan.problem.types, plan.served, []
    for j in np.flatnonzero(plan.used):
        members = np.flatnonzero(served[:, j])
        means, jobs = types.mean[members], types.rate[members] * plan.routing[members, j]
        top = np.argpartition(-jobs, min(2, len(jobs) - 1))[:3]
        names = ", ".join(short_name(types.name(int(i)), 20) for i in members[top[np.argsort(-jobs[top])]])
        more = f" and {len(members) - len(top):,} more" if len(members) > len(top) else ""
        rows.append([short_name(plan.problem.queue_names[j]), figure(means.min()), figure(means.max()), names + more])
    parts: list[str | Table] = [Table(["queue", "least mean", "greatest mean", "types, busiest first"], rows, "<>><")]
    split = np.flatnonzero(_split_types(plan))
    lines = [f"{short_name(types.name(int(i)))} is split: {_route(plan, int(i))}." for i in split[:5]]
    lines += [f"{len(split):,} types are split in all."] if len(split) > 5 else []
    return [*parts, "\n".join(lines)] if lines else parts


def _split_types(plan: PlanView) -> Mask:
    return plan.served.sum(axis=1) > 1


def _route(plan: PlanView, i: int) -> str:
    row, names = plan.routing[i], plan.problem.queue_names
    queues = np.flatnonzero(row)
    if row.sum() < _ROUTED:
        return "refused"
    if len(queues) == 1 and abs(row[queues[0]] - 1) < _ROUTED:
        return short_name(names[queues[0]])
    refused = f", {percent(1 - row.sum())} refused" if 1 - row.sum() > _ROUTED else ""
    return listing([f"{percent(row[j])} to {short_name(names[j])}" for j in queues], most=4) + refused


def _refusals(plan: PlanView) -> list[str]:
    types, refused = plan.problem.types, refused_shares(plan)
    if not refused.any():
        return []
    jobs, work = (percent(float(np.average(refused, weights=w))) for w in (types.rate, types.rate * types.mean))
    most = np.argsort(-refused, kind="stable")[: np.count_nonzero(refused)].tolist()
    who = listing([f"{percent(refused[i])} of {short_name(types.name(i))}" for i in most], most=5)
    return [
        f"Refused: {jobs} of the jobs, with {work} of the work{f' ({who})' if len(types) > _TYPE_ROWS else ''}. "
        "They count as 0 in the plan's mean, and not at all in the tables' waits."
    ]


def _variables(values: Mapping[str, float]) -> list[str | Table]:
    """The user's own variables. Of many, those that are not 0."""
    names = [name for name, value in values.items() if value or len(values) <= _VARIABLE_ROWS]
    rows = [[short_name(name), _amount(values[name])] for name in names[:_VARIABLE_ROWS]]
    parts: list[str | Table] = [Table(["your variable", "value"], rows)] if rows else []
    rest = [f"{len(values) - len(names):,} of your variables are 0."] if len(names) < len(values) else []
    if len(names) > len(rows):
        rest.append(f"{len(names) - len(rows):,} more are in the result's `variables`.")
    return [*parts, " ".join(rest)] if rest else parts


def _amount(value: float) -> str:
    return f"{value + 0.0:.0f}" if float(value).is_integer() and abs(value) < 1e12 else figure(value)
