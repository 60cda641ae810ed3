# Solutions to lesson 9. Run the lesson, and then in a new cell:
#     %run -i solutions/09_column_generation.py
# ruff: noqa: F821


# %% Exercise 1: the capacity that a promise needs
# α² − Bα − A / L = 0 has one positive root.
def capacity_for(A, B, L):
    return B / 2 + np.sqrt(B**2 / 4 + A / L)


check.capacity_for_limit(capacity_for)


# %% Exercise 2: the master in Pyomo
def master_model(x, alpha, f, queues):
    model = pyo.ConcreteModel()
    model.columns = pyo.RangeSet(0, len(f) - 1)
    model.types = pyo.RangeSet(0, x.shape[1] - 1)
    model.y = pyo.Var(model.columns, domain=pyo.NonNegativeReals)

    @model.Constraint(model.types)
    def every_job_is_routed(model, i):
        return sum(x[p, i] * model.y[p] for p in model.columns) == 1

    @model.Constraint()
    def capacity_is_limited(model):
        return sum(alpha[p] * model.y[p] for p in model.columns) <= 1

    @model.Constraint()
    def queues_are_limited(model):
        return sum(model.y[p] for p in model.columns) <= queues

    model.mean_wait = pyo.Objective(expr=sum(f[p] * model.y[p] for p in model.columns))
    return model


check.pyomo_master(master_model)

# %% Exercise 3: branch
# Apart, the made-up column stays in the master, and the bound is above the pooled wait. So
# clips and films share a queue, and there the bound is the pooled wait: pooling is optimal.
together = [x for x in SETS if x[0] == x[FILMS]]
apart = [x for x in SETS if not (x[0] and x[FILMS])]
branch_bounds = [generate(22, sets)[0]["bound"].iloc[-1] for sets in (together, apart)]
bound_after_branching = min(branch_bounds)

check.branched_bound(bound_after_branching)


# %% Exercise 4: the knapsack
# At most one type is split. Its gain per unit of weight is the multiplier of the room.
def best_shares(gain, weight, room):
    x = np.zeros(len(gain))
    for i in np.argsort(-gain / weight):
        if gain[i] > 0:
            x[i] = np.clip((room - weight @ x) / weight[i], 0, 1)
    return x


check.knapsack(best_shares)
