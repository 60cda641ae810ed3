"""Pricers: given the master's multipliers, each finds a queue's best columns and bounds their cost."""
