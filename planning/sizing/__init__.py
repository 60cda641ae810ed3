"""The least capacity that meets a target."""
