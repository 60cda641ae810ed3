"""What every method runs under: settings, the time budget, and compiled kernels."""
