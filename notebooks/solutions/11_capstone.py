# Solutions to lesson 11. Run the lesson, and then in a new cell:
#     %run -i solutions/11_capstone.py
# ruff: noqa: E402, F821

# %% Exercise 1: judge a plan
# The rates are per minute, and the table has standard deviations.
rate, mean = files["per minute"].to_numpy() / 60, files["mean GB"].to_numpy()
second_moment = mean**2 + files["standard deviation GB"].to_numpy() ** 2
a, b, c = rate * second_moment / 2, rate * mean, rate / rate.sum()
speed, rent = lines["GB per second"].to_numpy(), lines["rent"].to_numpy()


def waits_by_kind(routing):
    return routing @ (a @ routing / (speed * (speed - b @ routing)))


check.waits(waits_by_kind)

# %% Exercise 2: advise the hospital
# Rent bronze and platinum. The model stays nonconvex with the binaries fixed, so this is the best
# of several starts, and no proof. qs.solve with a MaxWait proves it for each choice of lines.
from itertools import product


def build(limit):
    model = pyo.ConcreteModel()
    model.kinds, model.lines = pyo.RangeSet(0, 2), pyo.RangeSet(0, 3)
    model.rented = pyo.Var(model.lines, domain=pyo.Binary)
    model.x = pyo.Var(model.kinds, model.lines, bounds=(0, 1))
    model.slack = pyo.Var(model.lines, bounds=(0, None))
    model.wait = pyo.Var(model.lines, bounds=(0, 1000))

    def routed(amount, j):
        return sum(amount[i] * model.x[i, j] for i in model.kinds)

    @model.Constraint(model.kinds)
    def every_file_is_sent(model, i):
        return sum(model.x[i, j] for j in model.lines) == 1

    @model.Constraint(model.kinds, model.lines)
    def only_rented_lines_send(model, i, j):
        return model.x[i, j] <= model.rented[j]

    @model.Constraint()
    def rent_is_within_budget(model):
        return sum(rent[j] * model.rented[j] for j in model.lines) <= 900

    @model.Constraint(model.lines)
    def slack_is_what_is_left(model, j):
        return model.slack[j] == speed[j] - routed(b, j)

    @model.Constraint(model.lines)
    def wait_follows_the_formula(model, j):
        return model.wait[j] * speed[j] * model.slack[j] == routed(a, j)

    @model.Constraint()
    def slides_start_in_time(model):
        return sum(model.x[2, j] * model.wait[j] for j in model.lines) <= limit

    @model.Objective()
    def mean_wait(model):
        return sum(routed(c, j) * model.wait[j] for j in model.lines)

    return model


def advise(limit, starts=6):
    model, rng, plans = build(limit), np.random.default_rng(0), []
    for choice in product([0, 1], repeat=4):
        if rent @ choice > 900 or speed @ choice <= b.sum():
            continue
        for j in model.lines:
            model.rented[j].fix(choice[j])
        for _ in range(starts):
            model.x.set_values(dict(np.ndenumerate(rng.dirichlet(np.ones(4), 3) * choice)))
            model.slack.set_values(dict(enumerate(speed / 2)))
            model.wait.set_values(dict.fromkeys(model.lines, 5))
            ipopt(model, max_iter=100)
            x = np.array([[model.x[i, j].value for j in model.lines] for i in model.kinds])
            # The judge decides, and not Ipopt's flag.
            sent = np.allclose(x.sum(axis=1), 1)
            if sent and all(b @ x < speed) and waits_by_kind(x)[2] <= limit + 1e-4:
                plans.append(x)
    return min(plans, key=lambda x: c @ waits_by_kind(x))


routing = advise(limit=6)

check.plan(routing)

# %% Exercise 3: what the promise costs
# The three slower lines now beat bronze and platinum, for the same rent, and the mean wait nearly
# halves. The first assumption to test is that the files come without bursts.
relaxed_routing = advise(limit=12)

check.relaxed_plan(relaxed_routing)
