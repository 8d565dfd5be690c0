"""Wide, long and matrix tables to measurements."""
