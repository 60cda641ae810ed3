# Solutions to lesson 5. Run the lesson, and then in a new cell:
#     %run -i solutions/05_bounds_and_branching.py
# ruff: noqa: F821


# %% Exercise 1: how good is the chord?
# H / G = cosh(θ − μ) / cosh(δ / 2) is least at the midpoint, so the shortfall is tanh²(δ / 2), or
# about δ² / 4. Halving the width quarters the error, which is why so few boxes are enough.
def worst_shortfall(width):
    return np.tanh(width / 2) ** 2


check.shortfall(worst_shortfall)

# %% Exercise 2: stopped early
# The boxes with the bounds 11.9, 11.2 and 12.2 are open. The one at 12.5 can at best tie.
open_boxes = 3
largest_improvement = (12.5 - 11.2) / 12.5

check.stopped_early([open_boxes, largest_improvement])


# %% Exercise 3: the checker's one line
# Each type puts its whole share in its cheapest queue.
def price_bound(w, h, b, capacity):
    return (np.outer(b, w) + 2 * h * np.sqrt(w / capacity)).min(axis=1).sum() - w @ capacity


check.price_bound(price_bound)
