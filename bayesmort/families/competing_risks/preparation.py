"""Turns records into the data of a competing-risks fit.

Variables along ``record`` and ``pattern`` describe individuals. All the others are aggregates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.frames import list_some, warn_of
from bayesmort.data.record_bands import by_single_year, coarse_bands, unseen_ages
from bayesmort.data.records import Records
from bayesmort.data.splitting import Split, observed_edges, split_records
from bayesmort.errors import DataError
from bayesmort.families.competing_risks.cohort import encode_covariates, typical_values
from bayesmort.families.competing_risks.design import Design
from bayesmort.families.competing_risks.maximum_likelihood import refuse_collinear

MOST_CAUSES = 50


def prepare_cohort(
    records: Records, formula: str | Mapping[str, str], breaks: Sequence[float] | None
) -> xr.Dataset:
    """Collapse records to sufficient statistics, and code the terms."""
    formulas = _formula_of_each_cause(records, formula)
    records, weighting = _in_units_of_a_death(records)
    edges, notices = observed_edges(
        records, _five_year_breaks(records) if breaks is None else tuple(breaks)
    )
    split, fine = split_records(records, edges.tolist()), by_single_year(records, edges)
    notices += unseen_ages(fine)
    warn_of(notices)
    people = _people_by_pattern(records, split)
    covariates, categories = encode_covariates(split.patterns)
    design = Design(formulas, {})
    weights = np.bincount(split.pattern_of_record, _weights(records))
    matrix, included = design.matrix(split.patterns, weights)
    terms, means, steps = _in_steps(matrix.to_numpy(), weights)
    for text, own in dict(zip(formulas, included, strict=True)).items():
        names = matrix.columns[own].tolist()
        refuse_collinear(terms[:, own], split.exposure, names, f"the formula {text!r}")

    oldest_age = float(min(split.edges[-1], records.last_age))
    return xr.Dataset(
        {
            "deaths": (("cause", "age"), split.deaths.sum(axis=0).T),
            "person_years": ("age", split.exposure.sum(axis=0)),
            "observed": ("age", split.exposure.any(axis=0)),
            "mean_age": ("age", _mean_ages(records, split, oldest_age)),
            "included": (("cause", "term"), included),
            "term_mean": ("term", means),
            "term_step": ("term", steps),
            "pattern_covariates": (("pattern", "covariate"), covariates),
            "pattern_people": ("pattern", people),
            "pattern_exposure": (("pattern", "age"), split.exposure),
            "pattern_deaths": (("pattern", "age", "cause"), split.deaths),
            **_record_variables(records, split),
        },
        coords={
            "cause": list(records.causes),
            "term": np.array(matrix.columns, dtype=str),
            "age": split.edges[:-1],
            "width": ("age", np.diff(split.edges)),
            "age_label": ("age", split.labels),
        },
        attrs={
            "formulas": formulas,
            "design": design.state,
            "categories": categories,
            "typical": typical_values(split.patterns, people, design),
            "people": int(people.sum()) if "frequencies" in weighting else records.people,
            **weighting,
            "oldest_age": oldest_age,
            "coarse_bands": coarse_bands(fine, edges),
            "notices": [*records.notices, *notices],
        },
    )


def _formula_of_each_cause(records: Records, formula: str | Mapping[str, str]) -> list[str]:
    if not records.died.any():
        raise DataError("No record ends in a death. Check the event column and `censored`.")
    if len(records.causes) > MOST_CAUSES:
        raise DataError(
            f"The event column holds {len(records.causes):,} causes, such as "
            f"{list_some(records.causes, 3)}. Merge them, for instance with bm.group_causes."
        )
    occurs = np.bincount(records.event[records.died], minlength=len(records.causes)) > 0
    seen = [cause for cause, found in zip(records.causes, occurs, strict=True) if found]
    by_cause = dict.fromkeys(records.causes, formula) if isinstance(formula, str) else formula
    eventless = [
        cause for cause in dict.fromkeys([*by_cause, *records.causes]) if cause not in seen
    ]
    if eventless:
        raise DataError(
            f"The cause {list_some([repr(cause) for cause in eventless])} has no events; those "
            f"with events are {list_some(seen, 12)}. Merge it with another, or remove it from the "
            "formulas and from the event column's categories."
        )
    uncovered = [repr(cause) for cause in seen if cause not in by_cause]
    if uncovered:
        raise DataError(
            f"The cause {list_some(uncovered)} has no formula. Give it one ('1' for no terms), "
            "or list it in `censored`."
        )
    return [by_cause[cause] for cause in records.causes]


def _weights(records: Records) -> np.ndarray | None:
    return None if records.weights is None else records.weights.values


def _in_units_of_a_death(records: Records) -> tuple[Records, dict[str, float | str]]:
    """Scale sampling weights so that the deaths add up to their effective number (Kish's).

    Gives the attributes that describe the weights too.
    """
    if records.weights is None:
        return records, {}
    if not records.weights.is_sampling:
        return records, {"frequencies": records.weights.column}
    of_deaths = records.weights.values[records.died]
    unit = float(of_deaths @ of_deaths / of_deaths.sum())
    scaled = replace(records.weights, values=records.weights.values / unit)
    return replace(records, weights=scaled), {"sampling_unit": unit, "deaths_seen": len(of_deaths)}


def _five_year_breaks(records: Records) -> tuple[float, ...]:
    """Break at 1 and at every fifth age to 95, unless that leaves a sliver at either end."""
    first, last = records.entry.min(), records.last_age
    infancy = [1.0] if first < 0.5 and last > 2 else []
    return (*infancy, *(float(age) for age in range(5, 100, 5) if first + 2 < age < last - 2))


def _people_by_pattern(records: Records, split: Split) -> np.ndarray:
    """Count each person once, with the covariates and the weight of the earliest spell."""
    firsts, weights = slice(None), _weights(records)
    if records.people < len(records):
        firsts = pd.Series(records.entry).groupby(records.person).idxmin().to_numpy()
    weights = None if weights is None else weights[firsts]
    return np.bincount(split.pattern_of_record[firsts], weights, len(split.patterns))


def _in_steps(matrix: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centre the terms and divide by a step, so that one prior suits them all in any units.

    A step is the gap between the values of a term that has two, and else two standard deviations.
    """
    means = weights @ matrix / weights.sum()
    centred = matrix - means
    low, high = matrix.min(axis=0), matrix.max(axis=0)
    two_valued = ((matrix == low) | (matrix == high)).all(axis=0)
    steps = np.where(two_valued, high - low, 2 * np.sqrt(weights @ centred**2 / weights.sum()))
    steps[steps == 0] = 1.0
    return centred / steps, means, steps


def _mean_ages(records: Records, split: Split, oldest_age: float) -> np.ndarray:
    """Find the mean age of each band's person-years, which in an outer band is far from central."""
    # Age integrates to half its square, so the splitter applied to squared ages gives the sums.
    squared = replace(records, entry=records.entry**2, exit=records.exit**2)
    sums = split_records(squared, (split.edges**2).tolist(), by=()).exposure[0] / 2
    edges, years = np.append(split.edges[:-1], oldest_age), split.exposure.sum(axis=0)
    return np.divide(sums, years, out=(edges[:-1] + edges[1:]) / 2, where=years > 0)


def _record_variables(records: Records, split: Split) -> dict[str, tuple[str, np.ndarray]]:
    variables = {
        "record_entry": records.entry.copy(),
        "record_exit": records.exit.copy(),
        "record_event": records.event.astype(np.int8),
        "record_pattern": split.pattern_of_record.astype(np.int32),
    }
    if records.person is not None and records.people < len(records):
        variables["record_person"] = records.person.astype(np.int32)
    if records.weights is not None:
        variables["record_weight"] = records.weights.values.copy()
    return {name: ("record", values) for name, values in variables.items()}
