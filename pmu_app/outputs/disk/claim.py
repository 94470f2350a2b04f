"""One writer at a time. The system lifts the lock when its process dies, so a kill leaves nothing to clear."""

import contextlib
from pathlib import Path

from drivers.errors import InputError, file_errors
from drivers.stored_files import check_writable


class InUse(InputError):
    pass


class Claim:
    """Through a hidden file beside it, because a lock on the file itself would keep readers out on Windows."""

    def __init__(self, path: Path) -> None:
        import filelock

        self._beside = _lock_path(path)
        self._lock = filelock.FileLock(self._beside, thread_local=False)
        if not path.parent.is_dir():
            # The library would create the folder, which may be that of a disk that is not mounted.
            check_writable(path)
        with file_errors("write", path):
            try:
                self._lock.acquire(timeout=0)
            except filelock.Timeout:
                raise InUse(f"{path} is being written by another run. Stop that one, or choose another name.") from None

    def release(self) -> None:
        if self._lock.is_locked:
            with contextlib.suppress(OSError):
                self._beside.unlink()
            self._lock.release()


def is_claimed(path: Path) -> bool:
    try:
        if _lock_path(path).exists():
            Claim(path).release()
    except InputError as error:
        return isinstance(error, InUse)
    return False


def _lock_path(path: Path) -> Path:
    return path.with_name(f".{path.name[:200]}.lock")
