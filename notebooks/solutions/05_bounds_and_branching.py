# Solutions to lesson 5. Run the lesson, and then in a new cell:
#     %run -i solutions/05_bounds_and_branching.py
# ruff: noqa: F821


# %% Exercise 1: the branching loop
# No interval is ever dropped, so the list always covers the range and its lowest bound holds for
# all of it. An interval above the incumbent is simply never taken out again.
def minimise(relax, low, high, gap):
    bound, incumbent = relax(low, high)
    intervals = [(bound, low, high)]
    while min(intervals)[0] < (1 - gap) * incumbent:
        intervals.sort()
        _, low, high = intervals.pop(0)
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            bound, value = relax(*half)
            incumbent = min(incumbent, value)
            intervals.append((bound, *half))
    return min(intervals)[0], incumbent


check.branching_loop(minimise)


# %% Exercise 2: relax a quotient
# Multiplied out, work = utilization × capacity. An equation needs all four planes.
def relax_quotient(model):
    model.envelope = pyo.ConstraintList()
    for plane in planes_below(model.utilization, model.capacity):
        model.envelope.add(model.work >= plane)
    for plane in planes_above(model.utilization, model.capacity):
        model.envelope.add(model.work <= plane)
    return model


check.quotient(relax_quotient)


# %% Exercise 3: how good is the chord?
# H / G = cosh(θ − midpoint) / cosh(δ / 2) is least at the midpoint, so the shortfall is
# tanh²(δ / 2), or about δ² / 4. Halving the width quarters the error, so few boxes are enough.
def worst_shortfall(width):
    return np.tanh(width / 2) ** 2


check.shortfall(worst_shortfall)

# %% Exercise 4: stopped early
# The boxes with the bounds 11.9, 11.2 and 12.2 are open. The one at 12.5 can at best tie.
open_boxes = 3
largest_improvement = (12.5 - 11.2) / 12.5

check.stopped_early([open_boxes, largest_improvement])


# %% Exercise 5: the checker's one line
# Each type puts its whole share in its cheapest queue.
def lagrangian_bound(w, h, b, capacity):
    return (np.outer(b, w) + 2 * h * np.sqrt(w / capacity)).min(axis=1).sum() - w @ capacity


check.price_bound(lagrangian_bound)
