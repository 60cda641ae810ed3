# Solutions to lesson 6. Run the lesson, and then in a new cell:
#     %run -i solutions/06_constraints_and_prices.py
# ruff: noqa: E402, F821

# %% Exercise 1: trust the price?
# The curve steepens as the limit falls, so the estimate is too hopeful.
estimated = explanation.solution.value + explanation.rules[0].prices["limit"] * (28 - 30)
solved = qs.solve(problem.replace(constraints=[qs.MaxWait(28, type="films")])).value

check.tighter_promise([estimated, solved])

# %% Exercise 2: the size of the gap
# The bound is concave in the multiplier, and highest just where the plan jumps.
from scipy.optimize import minimize_scalar

best_bound = -minimize_scalar(lambda mu: 22 * mu - priced(mu).lower_bound, bounds=(0, 2)).fun

check.dual_bound(best_bound)


# %% Exercise 3: fairness
# A product is better than the ratio of the two waits, which has a pole. To see the cost, solve
# problem.replace(constraints=[fair]).
def fair(model):
    return model.type_wait[2] <= 10 * model.type_wait[0]


check.fairness(fair)


# %% Exercise 4: a promise with a refund
# The objective pushes `late` down onto the larger of its two lower limits. The promise is kept once
# the price reaches the constraint's multiplier, 0.193: such a refund is an exact penalty.
def with_refund(model, limit, price):
    model.late = pyo.Var(domain=pyo.NonNegativeReals)
    model.lateness = pyo.Constraint(expr=model.late >= model.type_wait[2] - limit)
    model.objective.expr = model.objective.expr + price * model.late
    return model


check.refund(with_refund)
