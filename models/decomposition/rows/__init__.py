"""The rows of a Pyomo model as a graph, less the variables that they define."""
