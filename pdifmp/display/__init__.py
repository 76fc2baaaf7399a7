"""Results as a person sees them: plots, tables, progress and wording."""
