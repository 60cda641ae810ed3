"""Made-up jobs, and plans for tables run on them."""
