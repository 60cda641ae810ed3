"""From whatever result a user holds to the part that a plot draws."""

from queuesplit.models.errors import InputError
from queuesplit.models.plan import Plan
from queuesplit.models.solution import Solution
from queuesplit.studies.cross_check import CrossCheck

Result = Plan | Solution | CrossCheck


def plan_of(result: Result) -> Plan:
    found = result.best if isinstance(result, CrossCheck) else result
    if isinstance(found, Plan):
        return found
    if not isinstance(found, Solution):
        raise InputError(
            f"This plot draws a plan, not a {type(found).__name__}. Give it what solve or evaluate returns."
        )
    if found.plan is None:
        raise InputError(f"There is no plan to draw. {found.reason}")
    return found.plan


def run_of(result: Solution | CrossCheck, method: str, record: str) -> Solution:
    """The method's solution, which must hold the named record of its run."""
    found = result.methods.get(method) if isinstance(result, CrossCheck) else result
    if not isinstance(found, Solution) or getattr(found, record, None) is None:
        raise InputError(f'This plot needs a run of the method "{method}". Solve with method="{method}".')
    return found
