"""One writer at a time. A dead holder never blocks the next.

With either kind of lock, the medium asks it before it changes anything, and a new holder first
cancels the writes that an earlier one had begun.
"""

from pdifmp_storage.locking.file_lock import FileLock
from pdifmp_storage.locking.lease import Lease
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.media.medium import Medium


def lock_for(medium: Medium) -> FileLock | Lease:
    return FileLock(medium) if isinstance(medium, Directory) else Lease(medium)
