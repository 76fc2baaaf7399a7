"""Runs that Prefect tracks or schedules."""
