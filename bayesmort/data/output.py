"""Files written whole or not at all, under names that cannot leave their folder."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from os import PathLike
from pathlib import Path

from bayesmort.data.scratch import clear_abandoned, scratch_folder
from bayesmort.errors import BayesmortError, StorageError

# Listing a batch's folder for each of its files would take time that grows with their square.
_clear_once = lru_cache(maxsize=64)(clear_abandoned)
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


@contextmanager
def atomic_path(path: str | PathLike[str]) -> Iterator[Path]:
    """Give a temporary path, with the same suffix, that replaces ``path`` if the block succeeds.

    Missing folders are made. After a failure, an earlier file at ``path`` is untouched.
    """
    target = Path(path).expanduser()
    if target.is_dir():
        raise StorageError(f"Cannot write {target}: it is a folder. Give a file name.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _clear_once(target.parent.absolute())
        with scratch_folder(target.parent) as scratch:
            temporary = scratch / f"file{target.suffix}"
            yield temporary
            temporary.replace(target)
    except BayesmortError:
        raise
    except OSError as error:
        raise StorageError(
            f"Cannot write {target}: {error.strerror or error}. Choose another place."
        ) from error


def safe_file_name(name: object) -> str:
    """Turn any text into a file name without folders, the same on every system.

    A name that had to change gets a short digest, so different names stay different, also
    where file names ignore case.
    """
    text = str(name)
    safe = re.sub(r"[^\w-]+", "-", text.lower()).strip("-")[:50]
    if safe == text and safe and not _WINDOWS_DEVICES.fullmatch(safe):
        return safe
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    return f"{safe}-{digest}".lstrip("-")
