# Solutions to lesson 4. Run the lesson, and then in a new cell:
#     %run -i solutions/04_conditions_to_geometry.py
# ruff: noqa: E402, F821

# %% Exercise 1: the line
# On the border, the difference of the two costs is zero: one + per_m × m + per_v × v = 0.
large, small = marginal_costs(best.plan)
one, per_m, per_v = large - small
intercept = -one / per_v
slope = -per_m / per_v

check.border([intercept, slope])

# %% Exercise 2: count the candidates
# Choose one cut fewer than blocks, among the n − 1 gaps. For a fixed k the sum grows as n^(k − 1).
from math import comb


def block_candidates(n, k):
    return sum(comb(n - 1, blocks - 1) for blocks in range(1, k + 1))


check.block_count(block_candidates)


# %% Exercise 3: the theorem as constraints
# If queue 0 serves a type, it serves the next shorter one too. That takes n − 1 constraints, and
# leaves n + 1 of the 2^n routings.
def blocks_only(model, mean):
    model.blocks = pyo.ConstraintList()
    for shorter, longer in pairwise(np.argsort(mean)):
        model.blocks.add(model.routing[shorter, 0] >= model.routing[longer, 0])
    return model


check.block_rows(blocks_only)

# %% Exercise 4: break Theorem 6
# The middle type is so variable that it is best kept alone, which no pair of consecutive blocks can
# do.
my_types = qs.Types(rate=[0.3, 0.05, 0.1], mean=[1, 2, 3], second_moment=[1, 400, 9])

check.counterexample(my_types)
