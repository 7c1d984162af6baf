"""Files that list their dimensions and then their values: PC-Axis and JSON-stat."""

import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.frames import TEXT
from bayesmort.data.limits import check_table_values
from bayesmort.data.reading.decoding import tidy_characters
from bayesmort.data.reading.options import Log
from bayesmort.data.reading.vocabulary import UNNAMED, is_other_unit, scale_in
from bayesmort.data.words import mentions
from bayesmort.errors import DataError

PC_AXIS = re.compile(
    r"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|CREATION-DATE|DECIMALS|MATRIX) ?=", re.I
)
JSON = re.compile(r'\s*[\[{]\s*["{\[]')


def declared_encoding(content: bytes) -> str | None:
    """Give the code page that a PC-Axis file names, unless its text is UTF-8 after all."""
    named = re.search(
        rb'CODEPAGE ?= ?"(iso-8859-\d{1,2}|windows-125\d)"', content[:2000], re.IGNORECASE
    )
    if named is None or b"\xef\xbf\xbd" not in content.decode("utf-8", "replace").encode():
        return None
    name = named[1].decode().lower()
    # Files that say Latin-1 or Latin-9 are written by Windows programs, in its own code page.
    return "cp1252" if name in ("iso-8859-1", "iso-8859-15") else name


def read_pc_axis(text: str, log: Log) -> tuple[pd.DataFrame, list[str]]:
    """Read a PC-Axis file, in its first language.

    Parameters
    ----------
    text, log
        The file's text, and the log to write in.

    Returns
    -------
    tuple
        A long table of text, and the lines that describe its values.
    """
    # The package's own entry point would configure the logging of the whole program.
    from pyaxis.metadata_processing import metadata_extract, metadata_split_to_dict

    head, *data = re.split(r"(?<=[;\n])\s*DATA ?=", text, maxsplit=1)
    # A long text goes on in a new pair of quotes on the next line.
    head = re.sub(r'"[ \t]*[\r\n]+\s*"', "", head).replace("DATA=", "DATA =")
    try:
        about = metadata_split_to_dict(metadata_extract(head + "DATA=")[0])
        names = [*about.get("STUB", []), *about.get("HEADING", [])]
        labels = [about[f"VALUES({name})"] for name in names]
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"The PC-Axis file is damaged ({error}). Download it again.") from error
    values = re.findall(r'"[^"]*"|[^\s,;]+', "".join(data))
    if kinds := dict(re.findall(r'KEYS\("([^"]*)"\) ?= ?(CODES|VALUES)', head)):
        keys = [about.get(f"{kinds.get(name)}({name})", []) for name in about.get("STUB", [])]
        values = _with_absent_rows(values, keys, math.prod(map(len, labels[len(keys) :])))
        log.note("The file lists only some rows. The others are zero, as PC-Axis defines them.")
    table = _product(names, labels, len(values))
    marks = {f'"{"." * dots}"': "" for dots in range(1, 8)} | {'"-"': "0"}
    table[UNNAMED] = pd.Series(values, dtype=TEXT).replace(marks).str.strip('"')
    notes = [" ".join(about[key]) for key in about if re.match(r"(VALUE)?NOTEX?(\(|$)", key)]
    for note in (note for note in notes if mentions(note, "provisional", "partial")):
        log.note(f"The file notes: {note[:200]!r}", warn=True)
    units = {each for key in about if re.fullmatch(r"UNITS(\(.*\))?", key) for each in about[key]}
    title = [" ".join(about.get(key, [])) for key in ("CONTENTS", "TITLE", "REFPERIOD")]
    if len(units) > 1 and (contents := about.get("CONTVARIABLE")) and contents[0] in table:
        unit_of = {x: " ".join(about.get(f"UNITS({x})", [])) for x in table[contents[0]].unique()}
        table["unit"] = table[contents[0]].map(unit_of).astype(TEXT)
    return table, [line for line in (*title, *(units if len(units) == 1 else ())) if line]


def _with_absent_rows(cells: list[str], keys: list[list[str]], width: int) -> list[str]:
    """Give every value of a file whose rows begin with their keys, and skip those of zeros."""
    height, step = math.prod(map(len, keys)), len(keys) + width
    check_table_values(height, width)
    places = [{label: at for at, label in enumerate(each)} for each in keys]
    values, seen = ["0"] * (height * width), set()
    for start in range(0, len(cells), step):
        row, number = cells[start : start + step], 0
        found = [
            place.get(cell.strip('"').strip()) for place, cell in zip(places, row, strict=False)
        ]
        if len(row) < step or None in found or tuple(found) in seen:
            raise DataError(
                f"The PC-Axis file is damaged at {' '.join(row[:5])}. Download it again."
            )
        seen.add(tuple(found))
        for each, at in zip(keys, found, strict=True):
            number = number * len(each) + (at or 0)
        values[number * width : (number + 1) * width] = row[len(keys) :]
    return values


def _product(names: list[str], labels: list[list[str]], values: int) -> pd.DataFrame:
    size = math.prod(map(len, labels))
    check_table_values(size, len(names) + 1)
    if size != values or not names or not size or len(set(names)) < len(names):
        raise DataError(
            f"The file has {values:,} values, and should have {size:,}. Download it again."
        )
    codes = np.unravel_index(np.arange(size), [len(each) for each in labels])
    columns = zip(names, labels, codes, strict=True)
    return pd.DataFrame({name: pd.array(each, dtype=TEXT).take(at) for name, each, at in columns})


def read_json_stat(text: str, log: Log) -> tuple[pd.DataFrame, list[str]]:
    """Read one dataset in JSON-stat 1 or 2, with the labels of its dimensions.

    Parameters
    ----------
    text, log
        The file's text, and the log to write in.

    Returns
    -------
    tuple
        A long table, and the lines that describe its values.
    """
    from pyjstat import pyjstat

    try:
        document = json.loads(text)
        datasets = [document] if "dimension" in document else list(document.values())
        (dataset,) = (each for each in datasets if "dimension" in each)
        for dimension in dataset["dimension"].values():
            if isinstance(dimension, dict) and "category" in dimension:
                _complete_labels(dimension["category"])
        dimensions, names = pyjstat.get_dimensions(dataset, "label")
        labels = [[tidy_characters(str(x)).strip() for x in each["label"]] for each in dimensions]
        check_table_values(math.prod(map(len, labels)), len(names) + 1)
        check_table_values(math.prod(dataset.get("size") or dataset["dimension"]["size"]), 1)
        values = np.array(pyjstat.get_values(dataset), dtype=object)
        status = dataset.get("status") or []
        flags = list(status.values() if isinstance(status, dict) else status)
        if len(flags) == 1 and not isinstance(status, dict):  # One status holds for every value.
            flags *= len(values)
        units = {
            _unit_of(unit)
            for each in dataset["dimension"].values()
            if isinstance(each, dict)
            for unit in each.get("category", {}).get("unit", {}).values()
        }
    except DataError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise DataError(
            "This is JSON, but not one whole dataset in JSON-stat. Export the table as JSON-stat "
            "or CSV."
        ) from error
    table = _product([str(name) for name in names], labels, len(values))
    log.note_flags(flag for flag in flags if isinstance(flag, str) and flag.isalpha())
    table[UNNAMED] = pd.Series(
        ["" if value is None else str(value) for value in values], dtype=TEXT
    )
    return table, [
        str(line) for line in (dataset.get("label"), *(units if len(units) == 1 else ())) if line
    ]


def _unit_of(unit: dict[str, Any]) -> str:
    powers = {3: "thousands", 6: "millions"}
    return powers.get(unit.get("multiplier", 0)) or str(unit.get("label") or unit.get("base") or "")


def _complete_labels(category: dict[str, Any]) -> None:
    """The labels or their order may be left out. Measures that differ in unit each get theirs."""
    labels = category.setdefault("label", {code: code for code in category.get("index", ())})
    category.setdefault("index", list(labels))
    units = {code: _unit_of(unit) for code, unit in category.get("unit", {}).items()}
    for code, unit in units.items() if len(set(units.values())) > 1 else ():
        if code in labels and (scale_in(unit) > 1 or is_other_unit(unit)):
            labels[code] += f" ({unit})"
