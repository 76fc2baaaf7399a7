"""The stores that a glob matches, on a disk or on S3."""

import glob
import os
from pathlib import Path

from pdifmp_storage.media.bucket import Bucket
from pdifmp_sweeps.values import by_its_numbers


def find_stores(pattern: str) -> list[str]:
    """Of stores that have been begun: a scheduled run may be creating the newest just now."""
    roots = f"{pattern.rstrip('/')}/zarr.json"
    if pattern.startswith("s3://"):
        found = Bucket(pattern).glob(roots)
    else:
        found = glob.glob(_literal_start(os.path.expanduser(roots)))
    return sorted((root.removesuffix("/zarr.json") for root in found), key=by_its_numbers)


def _literal_start(pattern: str) -> str:
    """A folder that is there is no pattern, whatever brackets its name has."""
    path = Path(pattern)
    start = next((folder for folder in path.parents if folder.is_dir()), Path())
    return os.path.join(glob.escape(str(start)) if start.parts else "", path.relative_to(start))
