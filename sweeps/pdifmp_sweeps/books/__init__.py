"""Books of cases as people and markets save them: from a table to rows of parameters."""
