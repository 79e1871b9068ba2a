"""A private folder for the few files that libraries insist on writing."""

import atexit
import shutil
import tempfile


def scratch_folder() -> str:
    """It is removed at exit. A container with a read-only disk still has shared memory to put it in."""
    try:
        folder = tempfile.mkdtemp(prefix="variate-")
    except OSError:
        folder = tempfile.mkdtemp(prefix="variate-", dir="/dev/shm")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
