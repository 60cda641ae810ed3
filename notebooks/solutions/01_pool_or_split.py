# Solutions to lesson 1. Run the lesson, and then in a new cell:
#     %run -i solutions/01_pool_or_split.py
# ruff: noqa: E402, F821

# %% Exercise 1: the price of spread
# A constant size has the second moment mean², half that of an exponential one. The films cause
# nearly all of the numerator, so the wait nearly halves, at the very same load.
wait_with_equal_films = mean_wait(rate, mean, np.array([2 * 0.1**2, 10.0**2]), capacity=1)

check.equal_films(wait_with_equal_films)


# %% Exercise 2: the manager's argument
# The numerator shrinks by k. The capacity and the slack each shrink by k, so the denominator
# shrinks by k².
def random_split_factor(k):
    return k


check.random_split(random_split_factor)

# %% Exercise 3: break even
from scipy.optimize import brentq


def loss_from_splitting(film_size):
    pooled, _, split = compare(film_size)
    return split.min() - pooled


break_even_size = brentq(loss_from_splitting, 0.1, 10)

check.break_even(break_even_size)

# %% Exercise 4: a split that hurts nobody?
# Solve λv / (2α(α − 0.5)) = pooled for α. That leaves the clips less than their work of 0.3 GB/s,
# so their lane is unstable: here, the split's gain must come at the films' expense.
film_capacity = 0.25 + np.sqrt(0.25**2 + rate[1] * second_moment[1] / (2 * pooled))

check.harmless_split(film_capacity)
