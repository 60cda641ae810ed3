"""A solution or a plan in words: the answer first, then the queues, then who goes where."""

import math

import numpy as np

from queuesplit.models.arrays import Mask
from queuesplit.models.queues.pollaczek_khinchine import priority_value
from queuesplit.models.reporting.text import Table, counted, figure, listing, plain
from queuesplit.models.views import PlanView, ProblemView, SolutionView

# Up to this many types each get a row; more are summed up per queue.
_TYPE_ROWS = 20
_NAME_WIDTH = 40
_SAME = 1e-9


def solution_parts(solution: SolutionView, ran: str) -> list[str | Table]:
    """`ran` is the last paragraph, which says what ran."""
    parts: list[str | Table] = [headline(solution)]
    for name, plan in solution.blocks.items():
        lead, *tables = plan_parts(plan)
        parts += [f"Block {plain(name)}. {lead}", *tables]
    if solution.plan is not None and not solution.blocks:
        parts += [*plan_tables(solution.plan), *([] if solution.edited else _against_priorities(solution.plan))]
    return [*parts, ran]


def plan_parts(plan: PlanView) -> list[str | Table]:
    if math.isinf(plan.value):
        unstable = [plan.problem.queue_names[j] for j in np.flatnonzero(np.isinf(plan.wait))]
        lead = f"Unstable: the work is not below the capacity in {listing(unstable)}, so waits grow without end."
    else:
        lead = f"{counted(int(plan.used.sum()), 'queue')} in use: {_against_pooling(plan)}."
    lines = [lead]
    if plan.broken:
        lines.append(f"The plan breaks {listing(plan.broken)}.")
    if not (plan.problem.split or plan.feasible) and _split_types(plan).any():
        lines.append("The plan splits a type, which the problem does not allow.")
    return ["\n".join(lines), *plan_tables(plan)]


def headline(solution: SolutionView) -> str:
    """Split or pool, the gain over pooling, and what is proved."""
    plan = solution.plan
    if math.isinf(solution.value):
        return _without_plan(solution)
    if plan is None or solution.blocks or not math.isclose(solution.value, plan.value, rel_tol=1e-6):
        lead = f"The edited model's own objective is {figure(solution.value)}. {_claim(solution)}"
        return lead if plan is None or solution.blocks else f"{lead}\nIts plan has {_against_pooling(plan)}."
    return f"{_advice(plan)}: {_against_pooling(plan)}. {_claim(solution)}"


def plan_tables(plan: PlanView) -> list[str | Table]:
    """Capacity, utilisation and wait per queue, and who goes where."""
    if plan.used.sum() == 1 and len(plan.problem.types) > 1:
        return [_queue_table(plan)]
    return [_queue_table(plan), *([_type_table(plan)] if len(plan.routing) <= _TYPE_ROWS else _many_types(plan))]


def objective_name(problem: ProblemView) -> str:
    """What the value measures, such as "mean wait"."""
    if (problem.types.cost == 1).all():
        return "mean sojourn time" if problem.sojourn else "mean wait"
    return "mean sojourn cost per job" if problem.sojourn else "mean waiting cost per job"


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


def _advice(plan: PlanView) -> str:
    problem, used = plan.problem, int(plan.used.sum())
    change = plan.value / plan.pooled_value - 1
    if used == 1 and change <= _SAME:
        return "Pool all jobs in one queue"
    queues = counted(used, "queue") if used == problem.queues else f"{used} of the {problem.queues} queues"
    if change > _SAME and not problem.constraints:
        return f"Pool if you can. {'This plan, with' if problem.free else 'With the given capacities, in'} {queues}"
    return f"Split into {counted(used, 'queue')}" if used > 1 else f"Use {queues}"


def _against_pooling(plan: PlanView) -> str:
    pooled = plan.pooled_value
    value, change = f"{objective_name(plan.problem)} {figure(plan.value)}", plan.value / pooled - 1
    if not math.isfinite(change):
        return value
    if abs(change) <= _SAME:
        return value if plan.used.sum() == 1 else f"{value}, the same as one pooled queue"
    rules = " without the constraints" if change > 0 and plan.problem.constraints else ""
    side = "above" if change > 0 else "below"
    return f"{value}, {percent(abs(change))} {side} one pooled queue{rules} ({figure(pooled)})"


def _against_priorities(plan: PlanView) -> list[str]:
    problem, value = plan.problem, priority_value(plan.problem.loads)
    if len(problem.types) == 1 or not math.isfinite(plan.value):
        return []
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
        if solution.edited:
            return f"Proved optimal for the model as edited{loose}."
        scope = " under the constraints" if solution.problem.constraints else ""
        fixed = " for these capacities" if not solution.problem.free and not scope else ""
        return f"Proved optimal{scope}{fixed}{loose}."
    claim = "Stopped early, with no proof" if solution.status == "limit" else "Not proved optimal"
    if math.isfinite(solution.upper_bound):
        claim += f": no plan is above {figure(solution.upper_bound)}, a gap of {percent(solution.gap)}"
    elif (solution.lower_bound > 0 or solution.edited) and math.isfinite(solution.gap):
        claim += f": no plan is below {figure(solution.lower_bound)}, a gap of {percent(solution.gap)}"
    return f"{claim}.\n{solution.reason}" if solution.reason else f"{claim}."


def _without_plan(solution: SolutionView) -> str:
    lead = {"infeasible": "No plan exists (proved).", "limit": "No plan yet."}.get(solution.status, "No plan.")
    if solution.edited:
        return f"{lead} {solution.reason}"
    problem = solution.problem
    rules = ", without the constraints," if problem.constraints else ""
    pooled = f"One pooled queue{rules} has {objective_name(problem)} {figure(problem.pooled_value)}."
    if problem.constraints and solution.status != "limit":
        pooled += (
            "\nTo see which constraints conflict, run `queuesplit explain` on the problem, or qs.explain(problem)."
        )
    return f"{lead} {solution.reason}\n{pooled}"


def _queue_table(plan: PlanView) -> Table:
    problem, rate, utilization = plan.problem, plan.rate, plan.utilization
    served = plan.served.sum(axis=0)
    rows = [
        [
            short_name(name),
            figure(plan.capacities[j]),
            percent(plan.capacities[j] / problem.total_capacity),
            percent(utilization[j]),
            figure(plan.wait[j]) if plan.used[j] else "unused",
            percent(rate[j] / rate.sum()),
            f"{served[j]:,}",
        ]
        for j, name in enumerate(problem.queue_names)
        if plan.used[j] or plan.capacities[j] > 0
    ]
    return Table(["queue", "capacity", "share", "utilisation", "mean wait", "jobs", "types"], rows)


def _type_table(plan: PlanView) -> Table:
    problem, types = plan.problem, plan.problem.types
    columns = {"mean wait": plan.type_wait}
    if problem.sojourn:
        columns["mean sojourn"] = plan.type_sojourn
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
    if len(queues) == 0:
        return "no queue"
    if len(queues) == 1 and abs(row[queues[0]] - 1) < 1e-6:
        return short_name(names[queues[0]])
    return listing([f"{percent(row[j])} to {short_name(names[j])}" for j in queues], most=4)
