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


# %% Exercise 4: the same model in Pyomo
# Below its work a queue's formula turns negative, so a bound keeps each capacity above it. The
# start shares the spare capacity equally.
def capacity_model(P, B, total):
    model = pyo.ConcreteModel()
    model.queues = pyo.RangeSet(0, len(B) - 1)
    model.capacity = pyo.Var(model.queues)
    for j in model.queues:
        model.capacity[j].lb = 1.000001 * B[j]
        model.capacity[j] = B[j] + (total - sum(B)) / len(B)

    @model.Constraint()
    def capacity_is_limited(model):
        return sum(model.capacity[j] for j in model.queues) <= total

    @model.Objective()
    def mean_wait(model):
        return sum(P[j] / (model.capacity[j] * (model.capacity[j] - B[j])) for j in model.queues)

    return model


check.pyomo_capacities(capacity_model)
