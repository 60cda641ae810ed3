# Solutions to lesson 8. Run the lesson, and then in a new cell:
#     %run -i solutions/08_log_to_advice.py
# ruff: noqa: E402, F821


# %% Exercise 1: replay one queue
def replay_queue(arrival, work, capacity):
    waits = [0.0]
    for gap, size in zip(np.diff(arrival), work[:-1], strict=True):
        waits.append(max(0.0, waits[-1] + size / capacity - gap))
    return np.array(waits)


check.replay(replay_queue)


# %% Exercise 2: a better alarm
# With windows of 100 s, it is near 1 for `steady_frame` and above 10 for `frame`: a far louder
# alarm than the SCV.
def dispersion(arrival, window):
    counts, _ = np.histogram(arrival, np.arange(0, arrival.max(), window))
    return counts.var() / counts.mean()


check.dispersion(dispersion)

# %% Exercise 3: size the server
# The formula asks for less than the server has now, although the real wait is far above the
# target. The replay asks for enough to keep up with most of a burst.
from scipy.optimize import brentq

work, moments = fitted.types.work, fitted.types.rate @ fitted.types.second_moment
by_formula = brentq(
    lambda capacity: moments / (2 * capacity * (capacity - work)) - 5, 1.001 * work, 20
)
arrival, size = frame["time"].to_numpy(), frame["work"].to_numpy()
by_replay = brentq(
    lambda capacity: replay_queue(arrival, size, capacity).mean() - 5, work, 20, xtol=1e-4
)

check.capacity_needed([frame, by_formula, by_replay])


# %% Exercise 4: a replay as a linear program
# Each wait is at least the recursion's, so the limit on their mean holds for the true waits too.
def sizing_model(arrival, work, target):
    model = pyo.ConcreteModel()
    model.jobs = pyo.RangeSet(0, len(work) - 1)
    model.pace = pyo.Var(domain=pyo.NonNegativeReals)
    model.wait = pyo.Var(model.jobs, domain=pyo.NonNegativeReals)

    @model.Constraint(range(len(work) - 1))
    def lindley(model, job):
        gap = arrival[job + 1] - arrival[job]
        return model.wait[job + 1] >= model.wait[job] + work[job] * model.pace - gap

    @model.Constraint()
    def target_is_met(model):
        return sum(model.wait[job] for job in model.jobs) / len(work) <= target

    model.slowest = pyo.Objective(expr=model.pace, sense=pyo.maximize)
    return model


check.sizing(sizing_model)
