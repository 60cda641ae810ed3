"""A node's bound: its dual, and the two methods that solve it."""
