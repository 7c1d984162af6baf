"""A SHA-256 of every byte of a file, kept after its end, where netCDF's readers do not look."""

import hashlib
from pathlib import Path

_MARK = b"\nbayesmort sha256 "
_SIZE = len(_MARK) + 64
_BLOCK = 1 << 20


def seal(path: Path) -> None:
    """Append the checksum of a finished file."""
    digest = _digest(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(_MARK + digest.encode())


def stated_checksum(path: Path) -> str | None:
    """The checksum at the end of a file, if it has one."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SIZE))
        end = file.read()
    return end.removeprefix(_MARK).decode("latin-1") if end.startswith(_MARK) else None


def actual_checksum(path: Path) -> str:
    """The checksum that a sealed file should state."""
    return _digest(path, path.stat().st_size - _SIZE)


def _digest(path: Path, size: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK):
            digest.update(file.read(min(_BLOCK, size - start)))
    return digest.hexdigest()
