"""The Zarr store: its schema, its one writer, its lock and its reader."""
