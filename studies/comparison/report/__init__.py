"""From the saved runs to scores, tables and the report."""
