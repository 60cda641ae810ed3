# Solutions to lesson 7. Run the lesson, and then in a new cell:
#     %run -i solutions/07_structured_or_general.py
# ruff: noqa: E402, F821


# %% Exercise 1: how many starts?
# Solve (1 − p)^N ≤ 1 − confidence for N, and round up. In practice nobody knows p without knowing
# the optimum.
def starts_needed(p, confidence):
    return int(np.ceil(np.log(1 - confidence) / np.log(1 - p)))


check.starts_needed(starts_needed)


# %% Exercise 2: what sixteen instances can show
# This is about 3 / n, the "rule of three". A perfect score on 16 instances fits a failure rate of
# 17%.
def plausible_failure_rate(n):
    return 1 - 0.05 ** (1 / n)


check.failure_rate(plausible_failure_rate)


# %% Exercise 3: give the rival its best form
# Any plan can be renumbered so that its capacities fall, so no value is lost. Ordering by work
# does as well, but ordering by both may rule out all six copies.
def without_symmetry(model):
    model.order = pyo.ConstraintList()
    for j in range(len(model.queues) - 1):
        model.order.add(model.capacity[j] >= model.capacity[j + 1])
    return model


check.symmetry(without_symmetry)

# %% Exercise 4: enter the contest
# Theorem 6 in four lines: try every pair of cuts in order of mean. A cut at 0 leaves a queue empty.
from itertools import combinations_with_replacement


def my_method(problem):
    rank = np.argsort(np.argsort(problem.types.mean))
    cuts = combinations_with_replacement(range(len(rank)), 2)
    routings = [np.eye(3)[np.digitize(rank, pair)] for pair in cuts]
    return min(routings, key=lambda routing: qs.evaluate(problem, routing).value)


check.contest(my_method)
