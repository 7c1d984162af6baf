"""Which sheets of a workbook hold its table, and how they fit together."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from bayesmort.data.columns import role_of
from bayesmort.data.frames import counted, list_some
from bayesmort.data.reading.draft import Draft
from bayesmort.data.reading.options import Log, errors_naming
from bayesmort.data.reading.vocabulary import KEY_ROLES, kind_of, sex_of
from bayesmort.data.reading.workbooks import Workbook
from bayesmort.errors import DataError


def choose_sheets(
    book: Workbook, sheet: str | int | None, read: Callable[[str], Draft]
) -> list[Draft]:
    """Read the sheet that the user named, or else the sheets that hold a table.

    Parameters
    ----------
    book
        The workbook.
    sheet
        The user's choice, if any.
    read
        Reads one sheet, by its name.

    Returns
    -------
    list of Draft
        One table, or one of deaths and one of population.
    """

    def named(name: str) -> Draft:
        with errors_naming(f"sheet {name!r}"):
            return read(name)

    if sheet is not None or len(book.names) == 1:
        return [named(book.find(1 if sheet is None else sheet))]
    years = [name for name in book.names if kind_of(name.strip()) == "year"]
    for dim, names in (("year", years), ("sex", _sheets_of_sexes(book.names))):
        if len(names) > 1:
            return [_stack({name: named(name) for name in names}, dim, book)]
    tables: dict[str, Draft] = {}
    others: dict[str, Draft] = {}
    for name in book.names:
        try:
            draft = named(name)
        except DataError:
            # A sheet of notes is passed over, but a table with a fault must not be.
            if _has_known_header(book, name):
                raise
        else:
            has_keys = set(KEY_ROLES) & set(draft.table.columns)
            if draft.amounts() or draft.are_records or any(map(role_of, draft.table.columns)):
                (tables if (has_keys and draft.amounts()) or draft.are_records else others)[
                    name
                ] = draft
    tables = tables or others
    drafts = sorted(tables.values(), key=lambda draft: "deaths" not in draft.table)
    measures = [{"deaths", "exposure"} & set(draft.table.columns) for draft in drafts]
    if len(drafts) > 1 and _are_continued(drafts):
        return [_stack(tables, None, book)]
    if len(drafts) != 1 and measures != [{"deaths"}, {"exposure"}]:
        listed = [_describe(name, draft) for name, draft in tables.items()] or list(
            map(repr, book.names)
        )
        raise DataError(
            f"The workbook has the sheets {list_some(listed, 20)}. Choose one with the option "
            "sheet, and any sheet of its population with the option exposure_sheet."
        )
    _note_unread(book, list(tables), drafts[0].log)
    return drafts


def _sheets_of_sexes(names: list[str]) -> list[str]:
    """The sheets of women, men and both. A letter among other short names may be a region's."""
    is_lettered = sum(len(name.strip()) < 3 for name in names) <= 3
    sexes = {name: sex_of(name) for name in names if is_lettered or len(name.strip()) > 1}
    found = [name for name, sex in sexes.items() if sex]
    return found if {"female", "male"} <= set(sexes.values()) else []


def _describe(name: str, draft: Draft) -> str:
    title = draft.title[0].replace("\t", " ") if draft.title else ""
    return repr(
        name
    ) + f" ({title if len(title) <= 70 else f'{title[:40]}...{title[-25:]}'})" * bool(title)


def _has_known_header(book: Workbook, name: str) -> bool:
    rows = book.sheet(name, None).cells.iloc[:50, :50].to_numpy().tolist()
    return any(
        sum(bool(role_of(x) or kind_of(x) == "year") for x in row) > 1 and any(map(role_of, row))
        for row in rows
    )


def _are_continued(drafts: list[Draft]) -> bool:
    """Whether sheets go on with one table: they are described alike, and no row comes twice."""
    first = drafts[0]
    names = {draft.names[0].rstrip(" 0123456789") for draft in drafts}
    is_alike = all(
        list(d.table.columns) == list(first.table.columns) and d.title[:1] == first.title[:1]
        for d in drafts
    )
    keys = first.label_names()
    if not is_alike or len(names) > 1 or not keys:
        return False
    return (
        not pd.concat([draft.table[keys].drop_duplicates() for draft in drafts]).duplicated().any()
    )


def _note_unread(book: Workbook, read_names: list[str], log: Log) -> None:
    if others := [repr(name) for name in book.names if name not in read_names]:
        log.note(f"Did not use {counted(len(others), 'sheet')}: {list_some(others)}.")


def _stack(sheets: dict[str, Draft], dim: str | None, book: Workbook) -> Draft:
    """Put sheets below each other, with their names as the year or the sex if they are that."""
    first = next(iter(sheets.values()))
    log = Log(first.log.facts | {"sheet": list_some(list(sheets))}, first.log.original_names)
    tables = []
    for name, draft in sheets.items():
        table = draft.table
        if dim == "sex" and dim in table and table[dim].nunique() > 1:
            raise DataError(f"Sheet {name!r} has several sexes. Choose one with the option sheet.")
        if dim and dim not in table:
            table = table.assign(**{dim: sex_of(name) or name.strip()})
        if (
            set(table.columns) - {dim} != set(first.table.columns) - {dim}
            or draft.scales.keys() != first.scales.keys()
        ):
            raise DataError(
                f"Sheet {name!r} has other columns than the first. Set the option sheet."
            )
        # What holds for every sheet is said once.
        is_alike = draft.log.notices == first.log.notices
        if draft is first or not is_alike:
            log.absorb(replace(draft.log, facts={}), "" if is_alike else f"sheet {name!r}")
        log.used |= draft.log.used
        tables.append(table)
    log.note(
        f"Stacked {counted(len(tables), 'sheet')}"
        + f", with each one's name as its {dim}" * bool(dim)
        + "."
    )
    _note_unread(book, list(sheets), log)
    return replace(first, table=pd.concat(tables), log=log, across=first.across | {dim or ""})
