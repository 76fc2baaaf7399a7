"""Prefect as the record of a run: its server, and what it is shown."""
