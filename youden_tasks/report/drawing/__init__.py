"""Plots as plain data, which svg.py and ../figures.py draw."""
