"""What is left of a problem once a candidate is fixed: bounds on it, and its solution."""
