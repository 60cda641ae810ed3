"""From a log to a table of types."""
