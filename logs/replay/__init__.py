"""A log's jobs put through a plan."""
