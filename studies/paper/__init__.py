"""The paper's numbers, recomputed."""
