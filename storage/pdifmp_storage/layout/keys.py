"""The names in a store that are not those of arrays."""

ROOT = "zarr.json"
PRIVATE = "_pdifmp"
"""The folder of the lock, the manifest and checkpoints. It also marks a directory as ours."""

CHECKS = f"{PRIVATE}/checks"
"""A checksum for each cell, in tiles like those of a variable."""
