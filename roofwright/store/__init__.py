"""A city folder: its manifest, its Parquet tables, the records of what made them, and its database."""
