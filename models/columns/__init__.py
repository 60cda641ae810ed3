"""What the columns of a table of types mean."""
