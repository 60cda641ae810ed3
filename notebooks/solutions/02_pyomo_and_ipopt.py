# Solutions to lesson 2. Run the lesson, and then in a new cell:
#     %run -i solutions/02_pyomo_and_ipopt.py
# ruff: noqa: F821

# %% Exercise 1: prove that it is not convex
# Take the two minima. Their midpoint lies on the pass between them, which is higher than both.
first = [0, 0.853]
second = [1, 0.507]

check.not_convex([first, second])


# %% Exercise 2: another objective
# The share rate[i] × x[i, j] / Σ rate of all jobs is of type i and takes line j. The new term is
# linear in x.
def mean_sojourn(model):
    transfer = sum(
        rate[i] * model.x[i, j] * mean[i] / capacity[j] for i in model.types for j in model.lines
    )
    return model.mean_wait.expr + transfer / rate.sum()


model = build(rate, mean, capacity, start=[0.5, 0.5])
check.sojourn([model, mean_sojourn(model)])


# %% Exercise 3: a model without units
# The new unit of time is the mean gap between arrivals. The new unit of size is what all lines send
# in that time.
def without_units(rate, mean, capacity):
    time = 1 / rate.sum()
    size = capacity.sum() * time
    return rate * time, mean / size, capacity * time / size


check.without_units(without_units)
