"""Individual records, read into the subgroups of a social gradient.

The hazard models need the records themselves, so prepared cells carry them along `RECORD_DIMS`. A
*pattern* is one combination of period, group and covariates. No fit or result keeps these dims.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.frames import warn_of
from bayesmort.data.record_bands import by_single_year, coarse_bands, unseen_ages
from bayesmort.data.record_files import RecordFile
from bayesmort.data.records import CENSORED, Records, read_records
from bayesmort.data.splitting import Split, observed_edges, split_records
from bayesmort.errors import SpecificationError
from bayesmort.families.gradient.cells import (
    ALL_CAUSES,
    OPEN_AGE,
    Subgroups,
    combined_codes,
    covariate_design,
    group_codes,
    label_columns,
    lay_out,
    period_codes,
    placed_by_score,
    rank_rows,
)
from bayesmort.families.gradient.design import (
    UNCENTRED,
    Design,
    Parts,
    described,
    design_codes,
    of_units,
    relative_weights,
    with_survey,
)
from bayesmort.families.gradient.regression import membership
from bayesmort.families.gradient.scores import read_scores
from bayesmort.types import Floats, Integers

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

RECORD_DIMS = ("record", "pattern", "edge", "unit", "part")
# Follow-up that reaches this age has seen nearly all the life lived in an open band.
NEARLY_EXTINCT = 95
# With more covariate patterns than this, single years of age would make too many subgroups.
MOST_PATTERNS_BY_SINGLE_YEAR = 250


def record_cells(
    model: "SocialGradient", source: RecordFile | pd.DataFrame, columns: Mapping[str, str]
) -> xr.Dataset:
    """Check the records, and add up their deaths and exposure by subgroup."""
    if model.likelihood != "poisson":
        raise SpecificationError("Individual records give hazards; leave out likelihood=.")
    records, strata, clusters = _read(model, source, columns)
    stratum, cluster, notices = design_codes(strata, clusters, len(records))
    breaks = _default_breaks(model, records) if model.breaks is None else model.breaks
    edges, unseen = observed_edges(records, breaks)
    fine = by_single_year(records, edges)
    notices += unseen + unseen_ages(fine)
    warn_of(notices)
    split = split_records(records, edges.tolist())
    if len(split.patterns) <= MOST_PATTERNS_BY_SINGLE_YEAR:
        years = np.arange(np.ceil(edges[0]), records.exit.max())
        split = split_records(records, np.union1d(edges, years).tolist())
    band = np.searchsorted(edges, split.edges[:-1], side="right") - 1
    size = _sizes(model, records, split)
    rank = _ranks(model, split.patterns, size @ membership(band, len(edges) - 1))

    pattern, step = np.nonzero(split.exposure > 0)
    deaths = split.deaths[pattern, step].T
    deaths = deaths if model.cause else deaths.sum(axis=0, keepdims=True)
    ends = np.minimum(split.edges, records.last_age)
    finer = len(split.edges) > len(edges)
    # The last band ends where follow-up ends, lest it stand for all later ages.
    is_cut_short = np.isinf(edges[-1]) and records.last_age < NEARLY_EXTINCT
    table = Subgroups(
        labels=split.patterns.iloc[pattern].reset_index(drop=True),
        age_index=band[step],
        size=size[pattern, step],
        exposure=split.exposure[pattern, step],
        deaths=deaths,
        upper=deaths,
        observed=np.ones(deaths.shape, dtype=bool),
        causes=list(records.causes) if model.cause else [ALL_CAUSES],
        age=edges[:-1],
        width=np.diff(np.append(edges[:-1], records.last_age) if is_cut_short else edges),
        notices=[*records.notices, *notices],
        exact_age=((ends[:-1] + ends[1:]) / 2)[step] if finer else None,
    )
    cells = lay_out(model, table, rank[pattern, band[step]]).assign(
        entry=("record", records.entry),
        exit=("record", records.exit),
        event=("record", records.event),
        pattern_index=("record", split.pattern_of_record),
        pattern_year=("pattern", period_codes(model, split.patterns)[0]),
        pattern_rank=(("pattern", "age"), rank),
        pattern_design=(("pattern", "covariate"), covariate_design(model, split.patterns).values),
        band_edges=("edge", edges),
    )
    cells = cells.assign_attrs(source="records", coarse_bands=coarse_bands(fine, edges))
    return _with_units(model, cells, records, split, stratum, cluster)


def _read(
    model: "SocialGradient", source: RecordFile | pd.DataFrame, columns: Mapping[str, str]
) -> tuple[Records, pd.Series | None, pd.Series | None]:
    """Give the records with their groups and labels alone, and any strata and clusters."""
    scores, notices = None, list[str]()
    if model.score is not None:
        frame = source.read(list(source.header())) if isinstance(source, RecordFile) else source
        source, scores, notices = read_scores(model, frame, name_areas=False)
    design = (model.strata, model.clusters)
    records = read_records(
        source,
        columns,
        covariates=list(dict.fromkeys([*label_columns(model), *filter(None, design)])),
        censored=model.censored,
        cause=model.cause,
        period=model.period,
        weighted=True,
    )
    strata, clusters = (None if name is None else records.covariates[name] for name in design)
    labels, weights = records.covariates[label_columns(model)], records.weights
    if weights is not None and weights.is_sampling:
        values = relative_weights(weights.values, period_codes(model, labels)[0])
        weights = replace(weights, values=values)
    records = replace(records, covariates=labels, weights=weights)
    if scores is not None:
        labels, said = placed_by_score(model, labels, scores, _heads(model, records))
        notices += said
    warn_of(notices)
    told = (*records.notices, *map(str, notices))
    return replace(records, covariates=labels, notices=told), strata, clusters


def _with_units(
    model: "SocialGradient",
    cells: xr.Dataset,
    records: Records,
    split: Split,
    stratum: Integers,
    cluster: Integers | None,
) -> xr.Dataset:
    """Say to which independent unit each record belongs: its cluster, or else its person."""
    weights, weight = records.weights, _weight(records)
    is_sampled = weights is not None and weights.is_sampling
    unit = np.arange(len(records)) if records.person is None else records.person
    if cluster is not None or model.strata is not None:
        unit = combined_codes([stratum, unit]) if cluster is None else cluster
    copies = np.ones(unit.max() + 1)
    if weights is not None and not is_sampled and cluster is None:
        np.maximum.at(copies, unit, weight)
    cells = cells.assign(record_unit=("record", unit), record_weight=("record", weight))
    if not (is_sampled or model.strata or model.clusters):
        alone = np.full(len(copies), UNCENTRED)
        return cells.assign(unit_stratum=("unit", alone), unit_copies=("unit", copies))
    summary = described(weights.column if weights and is_sampled else None, stratum, cluster)
    design = Design(of_units(unit, stratum), copies)
    return with_survey(cells, design, _parts(model, records, split, unit), summary)


def _parts(model: "SocialGradient", records: Records, split: Split, unit: Integers) -> Parts:
    """Cut each record at the edges of the subgroups' ages."""
    first = np.searchsorted(split.edges, records.entry, side="right") - 1
    steps = np.searchsorted(split.edges, records.exit) - first
    record, last = np.repeat(np.arange(len(records)), steps), steps.cumsum() - 1
    step = np.arange(len(record)) - (last + 1 - steps - first)[record]
    years = np.minimum(records.exit[record], split.edges[step + 1])
    years -= np.maximum(records.entry[record], split.edges[step])
    weight, died = _weight(records), records.event != CENSORED
    deaths = np.zeros((len(records.causes) if model.cause else 1, len(record)))
    deaths[records.event[died] if model.cause else 0, last[died]] = weight[died]
    subgroup = (split.exposure > 0).cumsum().reshape(split.exposure.shape) - 1
    per_year = _heads(model, records) / (records.exit - records.entry)
    size = (weight if "age" in model.rank_within else per_year)[record] * years
    at = subgroup[split.pattern_of_record[record], step]
    return Parts(unit[record], at, deaths, weight[record] * years, size)


def _weight(records: Records) -> Floats:
    return np.ones(len(records)) if records.weights is None else records.weights.values


def _heads(model: "SocialGradient", records: Records) -> Floats:
    """Give each record's part in the population. One with several spells a period counts once."""
    if records.person is None:
        return _weight(records)
    stay = combined_codes([records.person, period_codes(model, records.covariates)[0]])
    return np.asarray(_weight(records) / np.bincount(stay)[stay])


def _default_breaks(model: "SocialGradient", records: Records) -> list[float]:
    """Give five-year bands, merging those at either end until every group is seen in them."""
    fives = np.arange(5.0, OPEN_AGE + 1, 5)
    breaks = [records.first_age, *fives[(fives > records.first_age) & (fives < records.exit.max())]]
    # Areas that are ranked one by one are too many for each to be seen at every age.
    group = None if model.score and not model.quantiles else model.group
    split = split_records(records, breaks, by=[name for name in (group, model.period) if name])
    if group is not None:
        group_codes(model, split.patterns)
    complete = np.flatnonzero((split.exposure > 0).all(axis=0))
    inner = breaks[complete[0] + 1 : complete[-1] + 1] if complete.size else []
    return [records.first_age, *map(float, inner)]


def _sizes(model: "SocialGradient", records: Records, split: Split) -> np.ndarray:
    """Count heads, spread over their ages; for ranks within age, count person-years."""
    if "age" in model.rank_within:
        return split.exposure
    people = np.bincount(split.pattern_of_record, _heads(model, records))
    return np.asarray(split.exposure * (people / split.exposure.sum(axis=1))[:, None])


def _ranks(model: "SocialGradient", patterns: pd.DataFrame, size: np.ndarray) -> np.ndarray:
    """Give the rank by pattern and band."""
    if "age" not in model.rank_within:
        overall = rank_rows(model, patterns, size.sum(axis=1), np.zeros(len(size), dtype=int))
        return np.broadcast_to(overall[:, None], size.shape)
    rank, (pattern, band) = np.full(size.shape, np.nan), np.nonzero(size > 0)
    rank[pattern, band] = rank_rows(model, patterns.iloc[pattern], size[pattern, band], band)
    return rank
