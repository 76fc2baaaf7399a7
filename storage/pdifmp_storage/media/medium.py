"""Where a store's bytes live: a directory or an S3 prefix."""

import os
from urllib.parse import unquote

from pdifmp_storage.errors import StoreError
from pdifmp_storage.media.bucket import Bucket
from pdifmp_storage.media.directory import Directory

Medium = Directory | Bucket


def open_medium(location: str | os.PathLike[str]) -> Medium:
    if not isinstance(location, str | os.PathLike) or not str(location).strip():
        raise StoreError(f"store: expected a path or an s3:// address, got {location!r}")
    scheme, separator, rest = str(location).partition("://")
    if not separator:
        return Directory(str(location))
    if scheme == "file":
        return Directory(unquote(rest))
    if scheme == "s3":
        return Bucket(str(location))
    raise StoreError(f"{location}: {scheme}:// is not supported; use a local path or s3://")
