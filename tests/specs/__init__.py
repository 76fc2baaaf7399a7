"""Specs, and the warnings about them."""
