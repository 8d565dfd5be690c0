"""The dashboard: a Streamlit app that reads results.duckdb, and the command that serves it."""
