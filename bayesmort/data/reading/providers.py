"""The layouts that only a publisher's documentation explains, turned into ordinary tables."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from bayesmort.data.ages import band_label
from bayesmort.data.columns import candidates, role_of
from bayesmort.data.frames import TEXT, as_labels
from bayesmort.data.person_years import EXPOSURE_HEADER
from bayesmort.data.reading.draft import Draft, cells_of, text_columns
from bayesmort.data.reading.vocabulary import KEY_ROLES, UNNAMED, is_unnamed, kind_of, sex_of
from bayesmort.data.sharing import HIDES_ROWS
from bayesmort.data.words import mentions, plain
from bayesmort.errors import DataError

_HMD_TITLE = re.compile(r"\((period|cohort|abridged|1-year|Lexis)[^)]*\).*Last modified", re.S)
_GENESIS_LABEL = re.compile(r"(\d+)_(?:Auspraegung_Label|variable_attribute_label)")
# The WHO Mortality Database: the first age of its columns 2 to 25, and those that each format uses.
_WHO_AGES = [0, 1, 2, 3, 4, *range(5, 100, 5)]
_WHO_FORMATS = {
    0: _WHO_AGES,
    1: _WHO_AGES[:-2],
    2: [0, 1, *range(5, 90, 5)],
    3: _WHO_AGES[:-4],
    4: [0, 1, *range(5, 80, 5)],
    5: [0, 1, *range(5, 75, 5)],
    6: [0, 1, *range(5, 70, 5)],
    7: [0, 1, *range(5, 80, 10)],
    8: [0, 1, *range(5, 70, 10)],
}
_WHO_ALL_CAUSES = ("AAA", "1000", "A000", "B00", "CH00")
_STATCAN_PLACE = ", (place of residence|lieu de résidence)$"
_STATCAN_POWERS = ("SCALAR_ID", "IDENTIFICATEUR SCALAIRE")
_STATCAN_METADATA = re.compile(
    "DGUID|IDUGD|UOM_ID|IDENTIFICATEUR .*|SCALAR_(FACTOR|ID)|FACTEUR SCALAIRE|VECTOR|VECTEUR"
    "|COORDINATE|COORDONNÉES|STATU[ST]|SYMBOLE?|TERMINATED|TERMINÉ|DECIMALS|DÉCIMALES"
)
_SDMX_METADATA = "last update, structure, action, decimals, conf status, unit mult, unit multiplier"


def adapt(draft: Draft) -> None:
    """Undo a known publisher's habits, while the table is still as wide as it was."""
    title = "\n".join(draft.title)
    names = set(draft.table.columns)
    folded = set(map(plain, names))
    layouts: dict[str, tuple[object, Callable[[Draft], None]]] = {
        "Human Mortality Database": (_HMD_TITLE.search(title), _hmd),
        "Human Mortality Database, weekly": ({"D0_14", "D85p", "Week"} <= names, _weekly_hmd),
        "CDC WONDER": (
            {"Notes", "Deaths"} <= names and any(f"{n} Code" in names for n in names),
            _wonder,
        ),
        "WHO Mortality Database": ("Frmat" in names and names & {"Deaths2", "Pop2"}, _who),
        "Eurostat": (re.search(r",.*\\time", draft.table.columns[0], re.IGNORECASE), _eurostat),
        "SDMX-CSV": (any(name.startswith("obs value") for name in folded), _sdmx),
        "Statistics Canada": (names & {*_STATCAN_POWERS} and names & {"VALUE", "VALEUR"}, _statcan),
        "GENESIS": (any(map(_GENESIS_LABEL.fullmatch, names)), _genesis_flat),
        "GENESIS table": (
            re.search("GENESIS|Statistisches Bundesamt|Statistische Ämter", title + draft.footer),
            _genesis,
        ),
        "UN World Population Prospects": ({"LocID", "Variant", "Time"} <= names, _wpp),
        "PxWeb": (_is_pxweb(draft), _pxweb),
        "Office for National Statistics": (
            "Office for National Statistics" in title,
            lambda _: None,
        ),
    }
    for source, (is_recognised, undo) in layouts.items():
        if is_recognised:
            draft.log.facts["source"] = source
            undo(draft)
            break
    _settle_territorial_years(draft)


def _assume(draft: Draft, *, decimal: str | None = None, dash: str | None = None) -> None:
    options = draft.options
    draft.options = replace(options, decimal=options.decimal or decimal, dash=options.dash or dash)


def _dash_is_zero(draft: Draft) -> None:
    """These offices write a dash for nil, and dots for what is missing."""
    _assume(draft, dash="zero")


def _genesis(draft: Draft) -> None:
    """A cell that makes no sense has an x, and one that is too uncertain a slash."""
    _dash_is_zero(draft)
    draft.options = replace(draft.options, missing=[*draft.options.missing, "x", "/"])


def _pxweb(draft: Draft) -> None:
    """A workbook leaves the columns of labels unnamed, and the title lists them in their order."""
    _dash_is_zero(draft)
    listing = re.split(r" (?:by|efter|etter) ", draft.title[0].replace("\t", ", "))[-1]
    variables = re.split(r", | (?:and|och|og) ", listing)
    stubs = list(takewhile(is_unnamed, draft.table.columns))
    roles = [role_of(variable) for variable in variables]
    kinds = [kind_of(draft.table[name].iloc[0]) for name in stubs]
    if len(stubs) == len(variables) - 1 and roles[:-1] == kinds:
        draft.rename(
            {old: new for old, new, role in zip(stubs, variables, roles, strict=False) if not role}
        )


def _is_pxweb(draft: Draft) -> bool:
    """PxWeb's title lists the variables, and each of them heads a column or runs across."""
    title = plain(" ".join(draft.title[:1]))
    names = draft.table.columns[:30]
    stubs = [name for name in names if not re.search(r"\d{4}", name) and not sex_of(name)]
    is_listed = all(plain(name) in title or is_unnamed(name) for name in stubs)
    has_list = re.search(r"\b(and|och|og|ja)\b", title) and mentions(title, "by")
    return bool(has_list and is_listed and 0 < len(stubs) < len(names))


def _hmd(draft: Draft) -> None:
    _assume(draft, decimal=".")
    title = draft.title[0]
    if "(cohort" in title:
        draft.log.note("This is a cohort table: 'year' is the year of birth.", warn=True)
    if "Population size" in title:
        draft.moment = 0.0
    if "mx" in draft.table and (sex := re.search(r"\), (Females|Males|Total)", title)):
        draft.table = draft.table.assign(sex=sex[1])


def _weekly_hmd(draft: Draft) -> None:
    """The weekly rate is the deaths over a 52nd of the year's exposure, and so gives that."""
    _assume(draft, decimal=".")
    table = draft.table
    bands = {"0_14": "0-14", "15_64": "15-64", "65_74": "65-74", "75_84": "75-84", "85p": "85+"}
    keys = [name for name in ("CountryCode", "Year", "Week", "Sex") if name in table]
    year = cells_of(table, [name for name in keys if name != "Week"])
    parts = []
    for code, age in bands.items():
        if not {f"D{code}", f"R{code}"} <= set(table.columns):
            raise DataError(
                f"The weekly series lacks column D{code} or R{code}. Download it again."
            )
        deaths, rate = (pd.to_numeric(table[f"{x}{code}"], errors="coerce") for x in "DR")
        # A week without deaths has the exposure of the others in its year.
        exposure = (deaths / rate).where(deaths > 0).groupby(year).transform("median")
        parts.append(table[keys].assign(age=age, deaths=table[f"D{code}"], exposure=exposure))
    draft.table = pd.concat(parts)
    draft.log.attrs[EXPOSURE_HEADER] = "person-years"
    draft.log.note("Each week's exposure is its deaths divided by its death rate.")


def _wonder(draft: Draft) -> None:
    _assume(draft, decimal=".")
    table, log = draft.table, draft.log
    is_total = (table["Notes"] == "Total").to_numpy()
    table = log.leave_out(table, is_total, "a total of other rows").drop(columns="Notes")
    # The label shows that "100+" is open, and that a year is partial.
    codes = [f"{name} Code" for name in table if role_of(name) in KEY_ROLES]
    draft.table = table = table.drop(columns=codes, errors="ignore")
    hidden = {"Show Suppressed: False": "1 to 9 deaths", "Show Zero Values: False": "no deaths"}
    omitted = [what for setting, what in hidden.items() if setting in draft.footer]
    labels = table.loc[:, :"Deaths"].iloc[:, :-1]
    keys = [name for name in labels if not name.endswith(" Code")]
    if omitted and len(table) < table[keys].nunique().prod():
        log.attrs[HIDES_ROWS] = "1 to 9 deaths" in omitted
        log.note(
            f"The query hid any rows with {' or '.join(omitted)}. If rows are absent, rates are "
            "biased upward: export again with suppressed and zero values shown.",
            warn=True,
        )


def _who(draft: Draft) -> None:
    """Columns 2 to 25 are ages, in the bands of each row's format; 1 is their total, 26 unknown."""
    _assume(draft, decimal=".")
    table = draft.table
    stem = "Deaths" if "Deaths2" in table else "Pop"
    keys = table[
        [name for name in table if not re.fullmatch(r"(IM_)?(Deaths\d+|Frmat)|Pop\d+|Lb", name)]
    ]
    keys = pd.DataFrame({name: as_labels(column).astype(TEXT) for name, column in keys.items()})
    keys = keys.replace({"Sex": {"1": "male", "2": "female", "9": "unknown"}})
    keys = keys.replace({"Cause": dict.fromkeys(_WHO_ALL_CAUSES, "all causes")})
    formats = pd.to_numeric(table["Frmat"], errors="coerce").to_numpy()
    draft.log.leave_out(table, ~np.isin(formats, list(_WHO_FORMATS)), "its format has no age bands")
    parts = []
    for number, ages in _WHO_FORMATS.items():
        columns = {
            f"{stem}{_WHO_AGES.index(age) + 2}": band_label(age, end - age)
            for age, end in zip(ages, [*ages[1:], np.inf], strict=True)
        }
        rows = formats == number
        for name, age in (columns | {f"{stem}26": "unknown"}).items():
            if name in table and rows.any():
                parts.append(keys[rows].assign(age=age, **{stem: table.loc[rows, name].array}))
    if not parts:
        raise DataError("No row of this WHO table has deaths or people by age.")
    draft.table = pd.concat(parts)


def _eurostat(draft: Draft) -> None:
    _assume(draft, decimal=".")
    packed = draft.table.iloc[:, 0]
    names = list(dict.fromkeys(str(packed.name).split("\\")[0].split(",")))
    keys = packed.str.split(",", n=len(names) - 1, expand=True)
    keys = keys.reindex(columns=range(len(names))).set_axis(names, axis=1).astype(TEXT).fillna("")
    draft.table = pd.concat(
        [keys, draft.table.iloc[:, 1:].drop(columns=names, errors="ignore")], axis=1
    )


def _sdmx(draft: Draft) -> None:
    """A component has a code, a code and its name ("F: Females"), or a column for each."""
    _assume(draft, decimal=".")
    table = draft.table
    names = list(table.columns)
    if "STRUCTURE_NAME" in names:
        first = names.index("ACTION" if "ACTION" in names else "STRUCTURE_NAME") + 1
        for code, name in zip(names[first::2], names[first + 1 :: 2], strict=False):
            is_named = (table[name] != "").any() and code not in (
                "UNIT_MULT",
                "OBS_FLAG",
                "TIME_PERIOD",
            )
            table = table.assign(**{code: table[name if is_named else code]}).drop(columns=name)
    table = table.rename(columns=lambda name: name.split(":")[0])
    for name in text_columns(table):
        if (
            name.upper() in ("SEX", "AGE", "UNIT_MULT", "TIME_PERIOD", "OBS_FLAG")
            and table[name].str.contains(":").any()
        ):
            parts = table[name].str.partition(":")
            table[name] = parts[2 if name.upper() in ("SEX", "AGE") else 0].str.strip()
    draft.table = table
    if "OBS_FLAG" in table:
        draft.log.note_flags(as_labels(table["OBS_FLAG"]))
    if "UNIT_MULT" in table:
        _apply_powers(draft, "UNIT_MULT")
    unused = _SDMX_METADATA.split(", ")
    draft.table = draft.table.drop(columns=[name for name in draft.table if plain(name) in unused])


def _apply_powers(draft: Draft, name: str) -> None:
    """Take the unit from a column of powers of ten."""
    powers = pd.to_numeric(draft.table[name], errors="coerce").fillna(0).clip(0, 12)
    if powers.nunique() > 1:
        units = powers.map({0: "units", 3: "thousands", 6: "millions"}).fillna("per unit")
        draft.table = draft.table.assign(units=units.astype(TEXT))
    elif powers.iloc[0]:
        draft.scales[UNNAMED] = (10.0 ** powers.iloc[0], f"{name} {powers.iloc[0]:g}")


def _statcan(draft: Draft) -> None:
    names = list(draft.table.columns)
    (power,) = draft.table.filter(_STATCAN_POWERS).columns[:1]
    _assume(draft, decimal="." if "VALUE" in names else None)
    _apply_powers(draft, power)
    unused = [name for name in names if _STATCAN_METADATA.fullmatch(name)]
    # Deaths are of "Canada, place of residence", and the population of "Canada".
    places = {
        name: as_labels(column).str.replace(_STATCAN_PLACE, "", regex=True).astype(TEXT)
        for name, column in draft.table.filter(["GEO", "GÉO"]).items()
    }
    draft.table = draft.table.drop(columns=unused).assign(**places)


def _genesis_flat(draft: Draft) -> None:
    """Each variable has four columns: its code and name, and the code and name of its value."""
    table = draft.table
    is_english = (
        as_labels(table.get("time_label", table.iloc[:, 0])).isin(["Year", "Reference date"]).any()
    )
    _assume(draft, decimal="." if is_english else ",")
    _genesis(draft)
    columns = dict(table.filter(["Zeit", "time"]).items())
    for name in table:
        if match := _GENESIS_LABEL.fullmatch(name):
            variable = table.get(
                f"{match[1]}_Merkmal_Label", table.get(f"{match[1]}_variable_label")
            )
            header = name if variable is None else str(variable.iloc[0])
            columns[header] = table[name]
            codes = table.get(name.replace("Label", "Code").replace("label", "code"))
            # Towns and the districts around them can have the same name.
            if codes is not None and codes[codes != ""].nunique() > table[name].nunique():
                columns[f"{header} code"] = codes
        elif (parts := name.split("__"))[1:] and parts[-1] != "q":
            columns[f"{parts[1].replace('_', ' ')} ({parts[-1]})"] = table[name]
    renamed = {"value_variable_label": "measure", "value_unit": "unit", "value": UNNAMED}
    columns |= {new: table[old] for old, new in renamed.items() if old in table}
    draft.table = pd.DataFrame({name: each.array for name, each in columns.items()}, table.index)


def _wpp(draft: Draft) -> None:
    """The United Nations' CSV files are in thousands, and do not say so."""
    _assume(draft, decimal=".")
    counts = [name for name in draft.table if re.fullmatch(r"(Pop|Death)(Male|Female|Total)", name)]
    if counts:
        draft.title.insert(0, "(thousands)")
        draft.table = draft.table.drop(
            columns=["AgeGrpStart", "AgeGrpSpan", "MidPeriod"], errors="ignore"
        )


def _settle_territorial_years(draft: Draft) -> None:
    """Where borders moved, "1914-" is the population before the change and "1914+" after it."""
    for name in candidates(text_columns(draft.table), "year"):
        years = draft.table[name]
        if years.str.fullmatch(r"\d{4}[-+]").any():
            bare = years.str.replace(r"^(\d{4})[-+]$", r"\1", regex=True)
            before = years.str.endswith("-") & bare.isin(bare[~years.str.endswith("-")])
            draft.log.note(
                "Years marked - or + for a change of territory were read as plain years."
            )
            reason = "the territory before a change of borders; the one after it is kept"
            table = draft.table.assign(**{name: bare})
            draft.table = draft.log.leave_out(table, before.to_numpy(), reason)


def keys_above_header(draft: Draft) -> None:
    """Give a column to a line such as "Sex: Males" above the header, which holds for every row."""
    for line in draft.title:
        name, *labels = [part.strip() for part in re.split(r"\t|: ", line) if part.strip()] or [""]
        role = role_of(name.rstrip(": 0123456789"))
        if role not in KEY_ROLES or role in draft.table or len(labels) != 1:
            continue
        if kind_of(labels[0]) == role or (role == "sex" and sex_of(labels[0])):
            draft.table = draft.table.assign(**{role: labels[0]})


def bound_open_age(draft: Draft) -> None:
    """Eurostat's open age class begins after the last age that a country reported in a year."""
    table = draft.table
    if "age" not in table or table["age"].dtype != "str":
        return
    is_open = table["age"].str.fullmatch("(?i)Y_OPEN|open-ended age class").to_numpy()
    amounts = [name for name in draft.amounts() if table[name].dtype == "str"]
    if not is_open.any():
        return
    ages = pd.to_numeric(table["age"], errors="coerce")
    is_known = table[amounts[0]].str.contains(r"\d") if amounts else ages.notna()
    last = ages[is_known].max() if ages[is_known].notna().any() else ages.max()
    if pd.isna(last):
        return
    cell = cells_of(table, [name for name in draft.label_names() if name != "age"])
    reaches = np.isin(cell, cell[((ages == last) & is_known).to_numpy()])
    blanked = {name: table[name].mask(is_open & ~reaches, "") for name in amounts}
    table = table.assign(**blanked, age=table["age"].mask(is_open, f"{last + 1:.0f}+"))
    draft.table = table[~(ages > last).to_numpy()]
    lacking = f", and as missing wherever age {last:.0f} is missing" * bool(
        (is_open & ~reaches).any()
    )
    draft.log.note(f"The open age class was read as {last + 1:.0f}+{lacking}.", warn=True)
