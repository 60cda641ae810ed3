"""What the lessons in notebooks/ import: one module of checks per lesson, and a plain call of Ipopt.

It ships with the package so that one notebook file is enough on a host such as Colab. It changes with the lessons, and
is no part of the stable interface.
"""
