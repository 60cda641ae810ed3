"""Types, problems, plans, the formula, side constraints and the Pyomo model."""
