"""Where a store's bytes live: a directory or an S3 prefix."""
