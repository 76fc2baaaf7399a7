"""Stores on a disk and on S3."""
