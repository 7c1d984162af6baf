"""Hidden folders for unfinished files. What a killed process leaves, a later one clears.

A folder's owner holds a lock in it, which the system releases however the process ends.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_PREFIX = ".unfinished-"
_SECONDS_TO_TAKE_THE_LOCK = 3600
# On a network drive a process can take its own lock again.
_OWN: set[str] = set()


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Give an empty folder below ``parent``, and remove it afterwards."""
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    _OWN.add(folder.name)
    try:
        with (folder / "lock").open("wb") as lock:
            with suppress(OSError):  # Where there are no locks, nobody can take this one either.
                _take(lock)
            (folder / "files").mkdir()
            yield folder / "files"
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _OWN.discard(folder.name)


def clear_abandoned(parent: Path) -> None:
    """Remove the scratch folders of processes that have ended."""
    for folder in parent.glob(_PREFIX + "?" * 8):
        if folder.name in _OWN or folder.is_symlink():
            continue
        with suppress(OSError):
            is_old = time.time() - folder.stat().st_mtime > _SECONDS_TO_TAKE_THE_LOCK
            if is_old or (folder / "files").exists():
                with (folder / "lock").open("ab") as lock:
                    _take(lock)
                shutil.rmtree(folder)


def _take(lock: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
