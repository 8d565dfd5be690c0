"""Files, databases and frames in; validated cohorts out."""
