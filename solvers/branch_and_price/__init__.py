"""The method "branch_and_price": a column is one queue. docs/background/branch-and-price.md derives it."""
