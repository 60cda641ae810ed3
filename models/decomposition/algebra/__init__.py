"""Expressions as a graph, with their ranges and trends. Nothing here knows of queues."""
