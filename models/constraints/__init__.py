"""Side constraints, and the forms in which the exact methods read them."""
