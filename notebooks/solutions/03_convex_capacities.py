# Solutions to lesson 3. Run the lesson, and then in a new cell:
#     %run -i solutions/03_convex_capacities.py
# ruff: noqa: F821


# %% Exercise 1: the slope
# At `best`, all three gains are equal, and equal to the multiplier `price`.
def marginal_gain(alpha, P, B):
    return P * (2 * alpha - B) / (alpha * (alpha - B)) ** 2


check.marginal_gain(marginal_gain)

# %% Exercise 2: how much to rent
# Put the rent in the objective, and drop the budget. The farm buys until the shadow price has
# fallen to 0.05.
cp.Problem(cp.Minimize(mean_wait + 0.05 * cp.sum(alpha))).solve(solver="CLARABEL")
best_total = alpha.value.sum()

check.rent(best_total)

# %% Exercise 3: a model of your own
# D / α is convex, and the limit on utilisation is linear once it is multiplied out.
D = rate * mean / rate.sum()
limits = [cp.sum(alpha) <= 100, B[2] <= 0.85 * alpha[2]]
cp.Problem(cp.Minimize(mean_wait + D @ cp.inv_pos(alpha)), limits).solve(solver="CLARABEL")
sojourn_capacities = alpha.value

check.sojourn_capacities(sojourn_capacities)
