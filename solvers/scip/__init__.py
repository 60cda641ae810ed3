"""The method "scip": the Pyomo model in a general global solver."""
