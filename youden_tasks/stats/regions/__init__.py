"""Joint confidence regions for sensitivity and specificity."""
