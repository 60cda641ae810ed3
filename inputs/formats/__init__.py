"""From CSV, JSON, xlsx, Parquet and data frames to one table of cells."""
