"""The declarations, the jump model and the law of the paths."""
