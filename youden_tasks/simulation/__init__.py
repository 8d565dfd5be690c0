"""Simulated studies, which measure how well the estimates and their intervals hold."""
