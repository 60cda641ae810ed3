"""A model cut into queues: what branch and price solves, and what its certificates hold."""
