"""The panels of the figures as plain data, which svg.py and ../figures.py draw."""
