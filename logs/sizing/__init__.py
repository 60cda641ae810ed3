"""The least capacity that meets a target on further jobs."""
