"""A month of a served schedule in minutes. tests/test_soak.py runs it."""
