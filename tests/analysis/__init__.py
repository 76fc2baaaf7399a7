"""Queries and plots."""
