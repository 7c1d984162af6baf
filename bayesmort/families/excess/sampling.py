"""Running the compiled samplers: chains in threads, and more sweeps where they mix slowly."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.core.priors import Prior, VariableFactory
from bayesmort.engine.diagnostics import MIN_ESS, Diagnostics, diagnose
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.progress import progress
from bayesmort.engine.settings import Samples, Settings
from bayesmort.engine.threads import available_threads
from bayesmort.errors import SpecificationError
from bayesmort.families.excess.flexible_kernel import FlexibleChain
from bayesmort.families.excess.groups import Groups
from bayesmort.families.excess.kernel_parts import (
    PRIOR_GRID,
    Counts,
    PriorTable,
    prior_quantile,
    prior_table,
)
from bayesmort.families.excess.ladder_kernel import LadderChain
from bayesmort.families.excess.lognormal_kernel import LognormalChain
from bayesmort.families.excess.risks import group_log_risks, layout, outlier_probability
from bayesmort.types import Floats

if TYPE_CHECKING:
    from bayesmort.families.excess.model import ExcessFraction

Values = dict[str, np.ndarray]

WARM_UP = 200
_ATTEMPTS = 3
_BLOCK = 100
# A further attempt is made only if it takes fewer updates of a group than this.
_MOST_UPDATES = 2e9
_WATCHED_AT_AN_END = 200
_LOCATIONS = ("mu", "log_reference")
_KERNELS: dict[str, tuple[type[LadderChain | LognormalChain | FlexibleChain], str]] = {
    "geometric": (LadderChain, "swaps of ranks"),
    "lognormal": (LognormalChain, "partly centred moves"),
    "flexible": (FlexibleChain, "the groups integrated out"),
}


def tabulate(priors: Mapping[str, VariableFactory]) -> dict[str, PriorTable]:
    """Put each prior in the form that the compiled samplers read."""
    return {
        name: _remembered_table(name, prior) if isinstance(prior, Prior) else _table(name, prior)
        for name, prior in priors.items()
    }


def _table(name: str, prior: VariableFactory) -> PriorTable:
    with np.errstate(all="ignore"):
        density = np.nan_to_num(_log_density(name, prior), nan=-np.inf, neginf=-np.inf)
    if np.count_nonzero(np.exp(density)) < 10:
        raise SpecificationError(
            f"The prior of {name!r}, {prior!r}, is invalid, far too narrow, or lies beyond 50. "
            "The parameter is on the scale of a log relative risk."
        )
    if name not in _LOCATIONS and np.isfinite(density[PRIOR_GRID < 0]).any():
        raise SpecificationError(
            f"{name!r} cannot be negative, but its prior {prior!r} allows that. Use a "
            "HalfNormal, LogNormal, Gamma, or a TruncatedNormal with lower=0."
        )
    return prior_table(density)


# A batch of small fits would otherwise spend most of its time on the same few tables.
_remembered_table = lru_cache(maxsize=16)(_table)


def _log_density(name: str, prior: VariableFactory) -> Floats:
    from bayesmort.engine.tape.lowering import evaluate

    pm = import_pymc()
    with pm.Model(model=None) as model:
        variable = prior.create_variable(name)
    if model.free_RVs != [variable] or variable.ndim:
        raise SpecificationError(
            f"The prior of {name!r} must be one distribution with single numbers for its "
            "parameters. For a hierarchy, extend model.build(data) and use pymc.sample."
        )
    if isinstance(prior, Prior):
        return prior.log_density(PRIOR_GRID)
    return evaluate(pm.logp(variable, PRIOR_GRID))


class Chain:
    """One chain of a risk model, and of the reference group's own risk if there is one."""

    def __init__(
        self,
        risks: str,
        counts: Counts,
        priors: dict[str, PriorTable],
        rng: np.random.Generator,
        reference: int | None = None,
    ) -> None:
        self._reference = None
        if reference is not None:
            # A group with a risk of its own is a ladder of one rung and no gradient.
            level = {"mu": priors["log_reference"], "gradient": _negligible_gradient()}
            alone = Counts(*(each[[reference]] for each in counts))
            self._reference = LadderChain(alone, level, rng)
            counts = Counts(*(np.delete(each, reference) for each in counts))
        self._groups = _KERNELS[risks][0](counts, priors, rng)
        self.usual_sweeps = self._groups.usual_sweeps

    def advance(self, draws: int, sweeps: int) -> Values:
        """Run on, and keep the state after every `sweeps` sweeps."""
        values = self._groups.advance(draws, sweeps)
        if self._reference is not None:
            line = self._reference.advance(draws, sweeps)
            values["log_reference"] = line["mu"] - line["gradient"] / 2
        return values


@cache
def _negligible_gradient() -> PriorTable:
    return prior_table(np.where((PRIOR_GRID > 0) & (PRIOR_GRID < 1e-8), 0.0, -np.inf))


def sample(model: "ExcessFraction", cells: xr.Dataset, settings: Settings) -> Samples:
    """Draw from the posterior, and again with more sweeps while the diagnostics fail."""
    groups, (dim, reference) = Groups.of(cells), layout(model, cells)
    parts = (groups.cases, groups.upper, groups.expected.where(groups.observed, 0.0))
    counts = Counts(*(np.array(each, dtype=float) for each in parts))
    risks, tables = model.risks, tabulate(model.all_priors())
    generators = np.random.default_rng(settings.random_seed).spawn(settings.chains)
    chains = [Chain(risks, counts, tables, rng, reference) for rng in generators]
    sweeps, kept = chains[0].usual_sweeps, settings.draws * settings.chains
    for attempt in range(1, _ATTEMPTS + 1):
        posterior = _labelled(_run(chains, sweeps, settings), cells[dim])
        diagnostics = _diagnose_risks(model, posterior, cells)
        # Thinning cannot help a run that is too short even if its draws are independent.
        hopeless = kept < 1.5 * MIN_ESS or 4 * sweeps * kept * counts.expected.size > _MOST_UPDATES
        if diagnostics.ok or hopeless or attempt == _ATTEMPTS:
            break
        sweeps *= 4
    moves = _KERNELS[risks][1]
    description = f"Compiled Metropolis sampler with {moves}, {sweeps} sweeps between draws."
    return Samples(posterior, description=description, diagnostics=diagnostics)


def _run(chains: list[Chain], sweeps: int, settings: Settings) -> Values:
    total = WARM_UP + settings.draws
    blocks = []
    with (
        progress("Sampling", total, settings.progressbar) as show,
        ThreadPoolExecutor(min(len(chains), available_threads())) as pool,
    ):
        # Short blocks let the bar move and an interrupt through.
        for done in range(0, total, _BLOCK):
            size = min(_BLOCK, total - done)
            running = [pool.submit(chain.advance, size, sweeps) for chain in chains]
            parts = [each.result() for each in running]
            blocks.append({name: np.stack([part[name] for part in parts]) for name in parts[0]})
            show(done + size)
    return {
        name: np.concatenate([block[name] for block in blocks], axis=1)[:, WARM_UP:]
        for name in blocks[0]
    }


def _diagnose_risks(model: "ExcessFraction", draws: xr.Dataset, cells: xr.Dataset) -> Diagnostics:
    """Diagnose the groups by their risks, which are continuous where ranks and outliers are not."""
    watched = log_risk = group_log_risks(model, draws, cells)
    if model.risks == "flexible" and cells.sizes["group"] > 2 * _WATCHED_AT_AN_END:
        # This sampler draws all groups afresh and at once from the shared parameters, so no group
        # can lag behind the others, and those at the two ends stand for them all.
        rising = np.argsort(log_risk.mean(("chain", "draw")).to_numpy())
        watched = log_risk.isel(group=rising[np.arange(-_WATCHED_AT_AN_END, _WATCHED_AT_AN_END)])
    risks = {"a group's risk": watched, "the lowest risk": log_risk.min("group")}
    return diagnose(draws.drop_dims(layout(model, cells)[0]).assign(risks), xr.Dataset())


def sample_prior(model: "ExcessFraction", cells: xr.Dataset, settings: Settings) -> Samples:
    """Draw the variables of `ExcessFraction.declare` from their priors."""
    rng, groups = np.random.default_rng(settings.random_seed), cells[layout(model, cells)[0]]
    shared = (settings.chains, settings.draws)
    by_group, priors = (*shared, groups.size), tabulate(model.all_priors())
    values: Values = {name: prior_quantile(t, rng.random(shared)) for name, t in priors.items()}
    if model.risks == "geometric":
        ranks = np.tile(np.arange(groups.size, dtype=np.int32), (*shared, 1))
        values["rank"] = rng.permuted(ranks, axis=-1)
    else:
        values["z"] = rng.normal(size=by_group)
    if model.risks == "flexible":
        values["unequal"] = rng.integers(2, size=shared, dtype=np.int8)
        apart = rng.random(by_group) < outlier_probability(groups.size)
        values["outlier"] = apart.astype(np.int8)
    return Samples(_labelled(values, groups), description="Independent draws.")


def _labelled(values: Values, groups: xr.DataArray) -> xr.Dataset:
    dims, (chains, draws) = ("chain", "draw", *groups.dims), values["mu"].shape
    return xr.Dataset(
        {name: (dims[: each.ndim], each) for name, each in values.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws), groups.name: groups},
    )
