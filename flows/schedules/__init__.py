"""`pdifmp serve`: a deployment, its backlog, and the runs that were killed."""
