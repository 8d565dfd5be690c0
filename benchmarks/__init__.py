"""Measurements of speed, memory and coverage. `python -m benchmarks` runs the first two."""
