"""What the lessons import: the exercises' checks, a plain call of Ipopt, and a few helpers.

It changes with the lessons, and is no part of the stable interface.
"""
