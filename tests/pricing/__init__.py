"""Prices and their errors, by simulation and by finite differences."""
