"""A private folder for the few files that libraries insist on writing."""

import atexit
import contextlib
import shutil
import tempfile
from collections.abc import Iterator

_shared: list[str] = []


def _new_folder() -> str:
    """A container with a read-only disk still has shared memory to put it in."""
    try:
        return tempfile.mkdtemp(prefix="variate-")
    except OSError:
        return tempfile.mkdtemp(prefix="variate-", dir="/dev/shm")


def scratch_folder() -> str:
    """It is removed at exit."""
    if _shared:
        return _shared[-1]
    folder = _new_folder()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextlib.contextmanager
def shared_scratch() -> Iterator[None]:
    """Processes forked in this block share one folder, since one that is killed could not remove its own."""
    with contextlib.suppress(OSError):  # only what needs the folder should fail
        _shared.append(_new_folder())
    try:
        yield
    finally:
        while _shared:
            shutil.rmtree(_shared.pop(), ignore_errors=True)
