"""Run folders, the cache, and the published DuckDB file."""
