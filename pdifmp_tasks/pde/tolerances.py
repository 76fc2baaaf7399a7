"""The errors that `pde` works to, as shares of a contract's scale. Loads no numba."""

GOOD_ERROR = 1e-5
"""Refinement stops here, unless `target_stderr` asks for less."""

WORST_ERROR = 2.5e-4
"""A value with a larger error is no price."""
