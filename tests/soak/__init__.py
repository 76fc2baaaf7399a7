"""A month of a served schedule in minutes. tests/soak/test_soak.py runs it."""
