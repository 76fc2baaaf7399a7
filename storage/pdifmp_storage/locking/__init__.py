"""Who may write a store, and whether the process that holds it still lives."""
