"""The formulas for one queue, a file for each."""
