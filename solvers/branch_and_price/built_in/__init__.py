"""A `Problem` with built-in constraints: its decomposition, its plans and its certificate."""
