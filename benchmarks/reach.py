"""How many queues the search proves within 20 s: general family, 30 types, mean wait, 3 seeds.

Each row gives the median time where every seed is proved, and else how many are, and the median gap that is left.
"""

from collections.abc import Iterator
from statistics import median

import queuesplit as qs
from benchmarks.harness import Row, problems
from queuesplit.models.reporting.report import duration, percent

LIMIT = 20


def rows() -> Iterator[Row]:
    for free in (False, True):
        for k in range(2, 9):
            found = [qs.solve(problem, time_limit=LIMIT) for problem in problems(30, k, free=free, seeds=3)]
            gaps = [solution.gap for solution in found if solution.status != "optimal"]
            left = f"{len(found) - len(gaps)} of {len(found)} proved, gap {percent(median(gaps))}" if gaps else ""
            shape = f"{k} {'free' if free else 'fixed'} queues"
            yield Row(shape, left or duration(median(solution.seconds for solution in found)))
