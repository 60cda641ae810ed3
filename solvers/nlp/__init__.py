"""Local solves of a Pyomo model."""
