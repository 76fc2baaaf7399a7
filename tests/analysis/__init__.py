"""Queries, plots and the report."""
