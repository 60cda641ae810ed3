"""From cells to numbers, times and names."""
