"""The habits of the statistical offices whose downloads are recognised without options."""

import re
from dataclasses import replace

import pandas as pd

from bayesmort.data.columns import candidates
from bayesmort.data.frames import counted, list_some
from bayesmort.data.reading.layout import Layout
from bayesmort.data.reading.options import Log, Options
from bayesmort.data.reading.vocabulary import KEY_ROLES, YEAR, role_of, sex_of
from bayesmort.data.sharing import HIDES_ROWS

_HMD_TITLE = re.compile(r"\((period|cohort|abridged|1-year|Lexis)[^)]*\).*Last modified", re.S)
_PXWEB_TITLE = re.compile(r"\b(by|efter|etter|muuttujina)\b.*\b(and|och|og|ja)\b")


def adapt(layout: Layout, options: Options, log: Log) -> tuple[pd.DataFrame, Options]:
    """Undo a known provider's habits, while the table is still text and wide."""
    table = layout.table
    names = list(table.columns)
    if _HMD_TITLE.search(layout.title):
        log.facts["source"] = "Human Mortality Database"
        table = _adapt_hmd(table, layout.title, log)
        options = replace(options, decimal=options.decimal or ".")
    elif any(f"{name} Code" in names for name in names) and {"Notes", "Deaths"} <= set(names):
        log.facts["source"] = "CDC WONDER"
        table = _adapt_wonder(table, layout.footer, log)
        options = replace(options, decimal=options.decimal or ".")
    elif re.search(r"\\time", names[0], re.IGNORECASE):
        log.facts["source"] = "Eurostat"
        table = _adapt_eurostat(table, log)
        options = replace(options, decimal=options.decimal or ".")
    elif _PXWEB_TITLE.search(layout.title) and _lists_columns(layout.title, names):
        log.facts["source"] = "PxWeb"
        # The Nordic offices write a dash for nil, and dots for what is missing.
        options = replace(options, dash=options.dash or "zero")
        if re.search("year of birth|födelseår", layout.title):
            log.note(
                "The table is by year of birth, so its ages are those reached by the end of the "
                "year: on average half a year above the usual age at last birthday.",
                warn=True,
            )
    elif "Office for National Statistics" in layout.title:
        log.facts["source"] = "Office for National Statistics"
    return _settle_territorial_years(table, log), options


def _lists_columns(title: str, names: list[str]) -> bool:
    """PxWeb's title lists the variables, and each of them heads a column or runs across."""
    stubs = [name for name in names if not YEAR.search(name) and not sex_of(name)]
    return 0 < len(stubs) < len(names) and all(name.lower() in title.lower() for name in stubs)


def _adapt_hmd(table: pd.DataFrame, title: str, log: Log) -> pd.DataFrame:
    if "(cohort" in title:
        log.note("This is a cohort table: 'year' is the year of birth.", warn=True)
    if "Population size" in title:
        log.note("The population is that of 1 January, not person-years at risk.", warn=True)
    if "mx" in table and (sex := re.search(r"\), (Females|Males|Total)", title)):
        table = table.assign(sex=sex[1])
    return table


def _settle_territorial_years(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Where borders moved, "1914-" is the population before the change and "1914+" after it."""
    for name in candidates(table.columns, "year"):
        years = table[name]
        if years.str.fullmatch(r"\d{4}[-+]").any():
            plain = years.str.replace(r"^(\d{4})[-+]$", r"\1", regex=True)
            before = years.str.endswith("-") & plain.isin(plain[~years.str.endswith("-")])
            log.note("Years marked - or + for a change of territory were read as plain years.")
            reason = "the territory before a change of borders; the one after it is kept"
            table = log.leave_out(table.assign(**{name: plain}), before.to_numpy(), reason)
    return table


def _adapt_wonder(table: pd.DataFrame, footer: str, log: Log) -> pd.DataFrame:
    is_total = (table["Notes"] == "Total").to_numpy()
    table = log.leave_out(table, is_total, "a total of other rows").drop(columns="Notes")
    for name in list(table.columns):
        if f"{name} Code" in table and role_of(name) in KEY_ROLES:
            # The label shows that "100+" is open, while a year's may add "(provisional)".
            kept = table[f"{name} Code" if role_of(name) == "year" else name]
            table = table.assign(**{name: kept}).drop(columns=f"{name} Code")
    hidden = {"Show Suppressed: False": "1 to 9 deaths", "Show Zero Values: False": "no deaths"}
    omitted = [what for setting, what in hidden.items() if setting in footer]
    labels = table.loc[:, :"Deaths"].iloc[:, :-1]
    keys = [name for name in labels if not name.endswith(" Code")]
    if omitted and len(table) < table[keys].nunique().prod():
        log.attrs[HIDES_ROWS] = "1 to 9 deaths" in omitted
        log.note(
            f"The query hid any rows with {' or '.join(omitted)}. If rows are absent, rates are "
            "biased upward: export again with suppressed and zero values shown.",
            warn=True,
        )
    return table


def _adapt_eurostat(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    packed, values = table.iloc[:, 0], table.iloc[:, 1:].copy()
    names = str(packed.name).split("\\")[0].split(",")
    keys = packed.str.split(",", n=len(names) - 1, expand=True)
    keys = keys.reindex(columns=range(len(names))).set_axis(names, axis=1).astype("str").fillna("")
    flags: list[str] = []
    for name in values.columns:
        flagged = values[name].str.contains(r"[\d:] ?[a-z@]+$")
        if flagged.any():
            flags += values.loc[flagged, name].str.replace(r"^[-\d.: ]+", "", regex=True).tolist()
            values[name] = values[name].str.replace(r" ?[a-z@]+$", "", regex=True)
    if flags:
        log.note(
            f"Kept {counted(len(flags), 'value')} that Eurostat flags "
            f"({list_some(sorted(set(flags)), 10)}); b is a break in the series, e an estimate "
            "and p provisional.",
            warn=True,
        )
    if "age" in keys and (keys["age"] == "Y_OPEN").any():
        _bound_open_age(keys, values, log)
    return pd.concat([keys, values], axis=1)


def _bound_open_age(keys: pd.DataFrame, values: pd.DataFrame, log: Log) -> None:
    """Y_OPEN begins after the last age that a country reported in a year."""
    last = pd.to_numeric(keys["age"].str.extract(r"^Y(\d+)$")[0]).max()
    if pd.isna(last):
        return
    is_open = keys["age"] == "Y_OPEN"
    series = keys.drop(columns="age").agg(",".join, axis=1)
    at_last = keys["age"] == f"Y{last:.0f}"
    reported = (values[at_last] != ":").groupby(series[at_last]).any()
    reaches = reported.reindex(series[is_open], fill_value=False).to_numpy()
    values.loc[is_open] = values[is_open].where(reaches, ":")
    keys.loc[is_open, "age"] = f"{last + 1:.0f}+"
    log.note(
        f"Y_OPEN was read as {last + 1:.0f}+, and as missing wherever age {last:.0f} is missing.",
        warn=True,
    )
