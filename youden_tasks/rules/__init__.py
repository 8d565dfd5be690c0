"""Locking a rule, and applying it to new samples from Python or as SQL."""
