"""A sweep as data: its spec, its grid, and the plan of its work."""
