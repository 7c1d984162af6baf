"""Individual records, read into the subgroups of a social gradient.

The hazard models need the records themselves, so prepared cells carry them along `RECORD_DIMS`. A
*pattern* is one combination of period, group and covariates. No fit or result keeps these dims.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.frames import warn_of
from bayesmort.data.record_bands import by_single_year, coarse_bands, unseen_ages
from bayesmort.data.record_files import RecordFile
from bayesmort.data.records import Records, read_records
from bayesmort.data.splitting import Split, observed_edges, split_records
from bayesmort.errors import SpecificationError
from bayesmort.families.gradient.cells import (
    ALL_CAUSES,
    Subgroups,
    combined_codes,
    covariate_design,
    group_codes,
    label_columns,
    lay_out,
    period_codes,
    rank_rows,
)
from bayesmort.families.gradient.regression import membership

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

RECORD_DIMS = ("record", "pattern", "edge")
# Every bundled standard population has five-year bands up to here.
OPEN_AGE = 85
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
    records = read_records(
        source,
        columns,
        covariates=label_columns(model),
        censored=model.censored,
        cause=model.cause,
        period=model.period,
    )
    breaks = _default_breaks(model, records) if model.breaks is None else model.breaks
    edges, notices = observed_edges(records, breaks)
    fine = by_single_year(records, edges)
    notices += unseen_ages(fine)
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
        rank=rank[pattern, band[step]],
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
    cells = lay_out(model, table).assign(
        entry=("record", records.entry),
        exit=("record", records.exit),
        event=("record", records.event),
        person=("record", np.arange(len(records)) if records.person is None else records.person),
        pattern_index=("record", split.pattern_of_record),
        pattern_year=("pattern", period_codes(model, split.patterns)[0]),
        pattern_rank=(("pattern", "age"), rank),
        pattern_design=(("pattern", "covariate"), covariate_design(model, split.patterns).values),
        band_edges=("edge", edges),
    )
    return cells.assign_attrs(source="records", coarse_bands=coarse_bands(fine, edges))


def _default_breaks(model: "SocialGradient", records: Records) -> list[float]:
    """Give five-year bands, merging those at either end until every group is seen in them."""
    fives = np.arange(5.0, OPEN_AGE + 1, 5)
    breaks = [records.first_age, *fives[(fives > records.first_age) & (fives < records.exit.max())]]
    names = [name for name in (model.group, model.period) if name]
    split = split_records(records, breaks, by=names)
    group_codes(model, split.patterns)
    complete = np.flatnonzero((split.exposure > 0).all(axis=0))
    inner = breaks[complete[0] + 1 : complete[-1] + 1] if complete.size else []
    return [records.first_age, *map(float, inner)]


def _sizes(model: "SocialGradient", records: Records, split: Split) -> np.ndarray:
    """Count heads, spread over their ages; for ranks within age, count person-years."""
    if "age" in model.rank_within:
        return split.exposure
    share = np.ones(len(records))
    if records.person is not None:
        # Someone with several spells in a period counts once.
        year = period_codes(model, split.patterns)[0][split.pattern_of_record]
        stay = combined_codes([records.person, year])
        share = 1 / np.bincount(stay)[stay]
    people = np.bincount(split.pattern_of_record, share)
    return np.asarray(split.exposure * (people / split.exposure.sum(axis=1))[:, None])


def _ranks(model: "SocialGradient", patterns: pd.DataFrame, size: np.ndarray) -> np.ndarray:
    """Give the rank by pattern and band."""
    if "age" not in model.rank_within:
        overall = rank_rows(model, patterns, size.sum(axis=1), np.zeros(len(size), dtype=int))
        return np.broadcast_to(overall[:, None], size.shape)
    rank, (pattern, band) = np.full(size.shape, np.nan), np.nonzero(size > 0)
    rank[pattern, band] = rank_rows(model, patterns.iloc[pattern], size[pattern, band], band)
    return rank
