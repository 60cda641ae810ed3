"""Plans for branch and price: from heuristics, and from the master's solution."""
