"""A stored run as a paper: figures for a journal, and a Word file with the tables and methods."""
