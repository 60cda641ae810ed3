# Solutions to lesson 10. Run the lesson, and then in a new cell:
#     %run -i solutions/10_extend_the_model.py
# ruff: noqa: F821


# %% Exercise 1: a counterexample by hand
# Pooled costs W + ω. The k lanes cost kW + ω k (1 / k)² = kW + ω / k. They are equal at ω = kW.
def break_even_tariff(wait, k):
    return k * wait


check.break_even(break_even_tariff)

# %% Exercise 2: bar the exception?
# The types are nearly alike, so the waits hardly care who shares a lane. The middle one brings half
# of the work, and only a lane of its own evens out the two lanes.
my_types = qs.Types.exponential(rate=[0.15, 0.25, 0.1], mean=[0.4, 0.5, 0.6])

check.whole_counterexample(my_types)


# %% Exercise 3: another formula for the wait
# On average, half of a nap is left. Equal naps add a constant to the mean wait, so every theorem
# survives. Unequal ones add a cost that depends on the routing, so freezing the capacities does not
# remove it. But it only adds a constant to each queue's marginal cost, so lesson 4's line remains.
# The search finds no counterexample to Theorem 6 for naps of 1 and 5, so that question is open.
def with_naps(model, nap):
    for j in model.queues:
        model.wait[j] = model.wait[j].expr + nap[j] / 2
    return model


check.naps(with_naps)
