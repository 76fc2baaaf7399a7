"""`pdifmp serve`: a deployment, its due times, and the processes that make its runs."""
