"""What every model can do: print, build, fit, and show what its priors imply."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesmort.data.frames import warn_of
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.errors import (
    ConvergenceWarning,
    ReliabilityWarning,
    SpecificationError,
    unknown_name,
)
from bayesmort.inference.classical import ClassicalFit
from bayesmort.inference.diagnostics import diagnose, with_priors_named
from bayesmort.inference.likelihoods import ObservedCounts, family
from bayesmort.inference.ops import Array
from bayesmort.inference.priors import Prior, RecordedPrior, as_prior
from bayesmort.inference.seeds import stream
from bayesmort.inference.settings import Samples, Settings, Start, chosen_seed
from bayesmort.inference.specification import Specification
from bayesmort.inference.stack import import_pymc, versions
from bayesmort.inference.threads import single_threaded_blas

if TYPE_CHECKING:
    from bayesmort.inference.fit import Fit

Columns = Mapping[str, str] | None
DISPERSION_PRIOR = Prior("LogNormal", mu=-3.0, sigma=1.0)


@dataclass(frozen=True, repr=False)
class Model(Specification):
    """An immutable, printable specification of a model.

    A subclass supplies `default_priors`, `_prepare`, `_declare` and `_fit_class`, and usually
    `_start` and `_classical`.
    """

    priors: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        family(self._likelihood)
        given = {} if self.priors is None else self.priors
        if not isinstance(given, Mapping):
            raise SpecificationError(f"priors must map names to priors, not be {given!r}.")
        object.__setattr__(self, "priors", {k: as_prior(k, each) for k, each in given.items()})
        super().__post_init__()
        known = self._named_defaults()
        for name in self.priors:
            if name not in known:
                raise SpecificationError(unknown_name("prior", name, known))

    # What a user calls.

    def default_priors(self) -> dict[str, Prior]:
        """The priors that apply unless `priors=` names others."""
        raise NotImplementedError

    def build(self, data: Any, columns: Columns = None) -> Any:
        """The `pymc.Model` for these data, with named dims, to inspect or extend."""
        return self._build(self._prepare(data, columns))

    def fit(
        self,
        data: Any,
        *,
        columns: Columns = None,
        draws: int = 1000,
        chains: int = 4,
        random_seed: int | None = None,
        progressbar: bool = True,
        method: str = "mcmc",
    ) -> Any:
        """Sample the posterior.

        Parameters
        ----------
        data
            A long pandas, Polars or Arrow table.
        columns
            The column that plays each role, where its name does not say.
        draws, chains
            How many draws to keep from each of how many chains.
        random_seed
            The same seed and data give the same draws, and other data give independent ones.
            Without a seed, one is chosen and recorded.
        progressbar
            Whether to show progress on standard error.
        method
            "mcmc", or "laplace" for a quick approximation to explore with.

        Warns
        -----
        ConvergenceWarning
            If the diagnostics fail.
        ReliabilityWarning
            If the model check fails, or the result is implausible, or rests mostly on assumptions.
        """
        settings = Settings(draws, chains, chosen_seed(random_seed), progressbar, method)
        fit = self._fit_prepared(self._prepare(data, columns), settings)
        if not fit.diagnostics().ok:
            warnings.warn(" ".join(fit.diagnostics().problems), ConvergenceWarning, stacklevel=2)
        for caution in fit._cautions():
            warn_of([caution], ReliabilityWarning)
        return fit

    def prior_predictive(
        self,
        data: Any,
        *,
        columns: Columns = None,
        draws: int = 1000,
        random_seed: int | None = None,
    ) -> Any:
        """Draws from the priors alone, with the same quantities, plots and check as a fit."""
        settings = Settings(draws, 1, chosen_seed(random_seed))
        cells = self._prepare(data, columns)
        return self._assemble(cells, self._sample_prior(cells, settings), settings, "prior")

    def fit_classical(self, data: Any, *, columns: Columns = None, **options: Any) -> Any:
        """The frequentist result of the model's paper. `options` are the model's own."""
        classical = self._classical(self._prepare(data, columns), **options)
        warn_of(classical._implausible(), ReliabilityWarning)
        return classical

    def __repr__(self) -> str:
        priors = [f"  {name} ~ {prior!r}" for name, prior in self._all_priors().items()]
        return "\n".join([self._signature(), *priors])

    def _repr_html_(self) -> str:
        heading = f"<p><code>{escape(self._signature())}</code></p>"
        return heading + str(self._prior_table().to_html(index=False))

    # What a subclass supplies.

    def _prepare(self, data: Any, columns: Columns) -> xr.Dataset:
        """Check the data and give all that a fit needs of them. This is what is saved."""
        raise NotImplementedError

    def _declare(self, cells: xr.Dataset) -> None:
        """Add the variables to the current PyMC model, which has the coordinates of `cells`."""
        raise NotImplementedError

    def _fit_class(self) -> type["Fit"]:
        raise NotImplementedError

    def _start(self, cells: xr.Dataset) -> Start:
        return Start()

    def _steered(self, cells: xr.Dataset) -> xr.Dataset:
        """Add what guides the sampler and depends on the deaths. Calibration makes it anew."""
        return cells

    def _classical(self, cells: xr.Dataset, *args: Any, **options: Any) -> ClassicalFit:
        raise SpecificationError(f"{type(self).__name__} has no frequentist counterpart.")

    def _sample(self, cells: xr.Dataset, settings: Settings) -> Samples:
        """Draw from the posterior. A model with discrete parameters brings its own sampler."""
        from bayesmort.inference.sampler import sample

        return sample(self._build(cells), self._start(cells), settings)

    def _sample_prior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        """Draw from the prior. A potential counts as prior unless named "likelihood..."."""
        from bayesmort.inference.sampler import sample_prior

        return sample_prior(self._build(cells), settings)

    # What a subclass uses.

    @property
    def _likelihood(self) -> str:
        return str(getattr(self, "likelihood", "poisson"))

    def _prior(self, name: str, dims: str | tuple[str, ...] | None = None) -> Array:
        """Declare the variable `name` with its prior, the user's if there is one."""
        prior = self._all_priors()[name]
        if isinstance(prior, Prior):
            return prior.create_variable(name, dims)
        variable = prior.create_variable(name)
        wanted = (dims,) if isinstance(dims, str) else dims or ()
        if variable.ndim != len(wanted):
            raise SpecificationError(f"The prior of {name!r} must have the dims {wanted}.")
        return variable

    def _observe(self, mean: Array, cells: xr.Dataset, *, log_mean: Array = None) -> None:
        """Declare the counts, given their expectation on the grid of `cells["deaths"]`.

        Pass `None` for `mean` and give `log_mean` where the logarithm is what the model computes.
        Under the binomial likelihood the mean is `likelihoods.trials(cells)` x the probability.
        """
        overdispersed = self._likelihood == "negative_binomial"
        dispersion = self._prior("dispersion") if overdispersed else None
        ObservedCounts(cells, self._likelihood).declare(mean, log_mean, dispersion)

    # The shared machinery.

    def _named_defaults(self) -> dict[str, Prior]:
        defaults = dict(self.default_priors())
        if self._likelihood == "negative_binomial":
            defaults.setdefault("dispersion", DISPERSION_PRIOR)
        return defaults

    def _all_priors(self) -> dict[str, Any]:
        return {**self._named_defaults(), **self.priors}

    def _prior_table(self) -> pd.DataFrame:
        rows = [
            (name, repr(prior), "user" if name in self.priors else "default")
            for name, prior in self._all_priors().items()
        ]
        return pd.DataFrame(rows, columns=["parameter", "prior", "source"])

    def _signature(self) -> str:
        def brief(value: Any) -> str:
            text = repr(value)
            return text if len(text) <= 200 and "\n" not in text else f"<{type(value).__name__}>"

        shown = [f"{k}={brief(value)}" for k, value in self._arguments().items() if k != "priors"]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _saved_arguments(self) -> dict[str, Any]:
        priors = {
            name: prior if isinstance(prior, Specification) else RecordedPrior(repr(prior))
            for name, prior in self.priors.items()
        }
        return {**self._arguments(), "priors": priors}

    def _build(self, cells: xr.Dataset) -> Any:
        coords = {dim: index.to_numpy() for dim, index in cells.indexes.items() if dim != "cell"}
        with import_pymc().Model(coords=coords, model=None) as model:
            self._declare(cells)
        return model

    def _fit_prepared(self, cells: xr.Dataset, settings: Settings) -> Any:
        if "deaths" in cells:
            check_draws_in_memory(settings.draws * settings.chains, cells["deaths"].size)
        own = replace(settings, random_seed=stream(settings.random_seed, cells))
        with single_threaded_blas():
            samples = self._sample(cells, own)
        draws, statistics = samples.posterior, samples.sample_stats
        diagnostics = samples.diagnostics or diagnose(draws, statistics)
        diagnostics = with_priors_named(diagnostics, draws, statistics, self._all_priors())
        samples = replace(samples, diagnostics=diagnostics)
        return self._assemble(cells, samples, settings, settings.method)

    def _assemble(
        self, cells: xr.Dataset, samples: Samples, settings: Settings, method: str
    ) -> Any:
        draws = samples.posterior
        shared = {d for d in draws.indexes if draws.indexes[d].equals(cells.indexes.get(d))}
        labels = {k: c for k, c in cells.coords.items() if c.dims and set(c.dims) <= shared}
        record = {
            "method": method,
            "draws": settings.draws,
            "chains": settings.chains,
            "random_seed": settings.random_seed,
            "sampler": samples.description,
            "diagnostics": asdict(samples.diagnostics) if samples.diagnostics else {},
            "priors": {name: repr(prior) for name, prior in self._all_priors().items()},
            "versions": dict(versions()),
        }
        return self._fit_class()(
            self, cells, draws.assign_coords(labels), samples.sample_stats, record
        )
