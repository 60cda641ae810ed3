"""Questions that take many solves: sweeps, least capacity, and what constraints cost."""
