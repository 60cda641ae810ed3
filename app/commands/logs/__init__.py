"""The commands that read or simulate jobs."""
