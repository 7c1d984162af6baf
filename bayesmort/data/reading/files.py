"""A file's bytes, unpacked within the limits, and its format as its content shows it."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from bayesmort.data.limits import check_file_size, check_unpacked_size, limit
from bayesmort.errors import DataError

_OPENERS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh9": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1": "parquet",
    b"X\n\x00\x00\x00": "rds",
    b"RDX2\n": "rda",
    b"RDX3\n": "rda",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
}
_SUFFIXES = {
    ".dta": "dta",
    ".sas7bdat": "sas7bdat",
    ".por": "por",
    ".rds": "rds",
    ".rda": "rda",
    ".rdata": "rda",
}
_NOT_TABLES = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"\x89HDF": "a netCDF or HDF5 file, such as a saved fit",
}
ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


def load_bytes(path: Path) -> bytes:
    """Read a file, and unpack it if it is one compressed file."""
    if path.is_dir():
        raise DataError("This is a folder. Name a file in it.")
    try:
        check_file_size(path.stat().st_size)
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            content = file.read(None if path.is_file() else limit("FILE_BYTES") + 1)
    except FileNotFoundError:
        raise DataError("There is no such file. Check the path.") from None
    except OSError as error:
        raise DataError(f"Cannot read the file: {error.strerror}.") from error
    try:
        content = _unpack(content)
    except ARCHIVE_ERRORS as error:
        raise DataError(f"The file is damaged or locked ({error}). Save it again.") from error
    check_file_size(len(content))
    if not content.strip():
        raise DataError("The file is empty. Export or download it again.")
    return content


def _unpack(content: bytes) -> bytes:
    for signature, opener in _OPENERS.items():
        if content.startswith(signature):
            with opener(io.BytesIO(content)) as file:
                return file.read(limit("FILE_BYTES") + 1)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if {"[Content_Types].xml", "content.xml"} & set(names):
            return content
        names = [name for name in names if not name.endswith("/")]
        # Statistics Canada packs a description of the table beside it.
        names = [name for name in names if "metadata" not in name.lower()] or names
        if len(names) != 1:
            raise DataError(f"The archive holds {len(names)} files. Unpack it and name one.")
        check_file_size(archive.getinfo(names[0]).file_size)
        inner = archive.read(names[0])
    if inner.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(inner)) as workbook:
            check_unpacked_size(sum(member.file_size for member in workbook.infolist()))
    return inner


def format_of(content: bytes, path: Path) -> str:
    """Tell a file's format. Downloads named .xls are often text, so the content decides."""
    for signature, what in _NOT_TABLES.items():
        if content.startswith(signature):
            raise DataError(f"This is {what}, not a table. Give a CSV file or a workbook.")
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            return kind
    return _SUFFIXES.get(path.suffix.lower(), "text")
