"""What every model can do: print, build, fit, and show what its priors imply."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from html import escape
from typing import ClassVar, Generic, TypeVar

import xarray as xr

from bayesmort.aliases import ReleasedNames
from bayesmort.core.classical import ClassicalFit, issued
from bayesmort.core.fit import Fit
from bayesmort.core.likelihoods import ObservedCounts, family, likelihood_of
from bayesmort.core.priors import (
    Prior,
    PriorLike,
    RecordedPrior,
    VariableFactory,
    as_prior,
    prior_table,
)
from bayesmort.core.seeds import stream
from bayesmort.core.specification import Arguments, Specification
from bayesmort.core.storage import RunRecord
from bayesmort.data.frames import warn_of
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.engine.diagnostics import diagnose, with_priors_named
from bayesmort.engine.libraries import import_pymc, versions
from bayesmort.engine.settings import Samples, Settings, Start, chosen_seed
from bayesmort.engine.threads import single_threaded_blas
from bayesmort.errors import (
    ConvergenceWarning,
    ReliabilityWarning,
    SpecificationError,
    unknown_name,
)
from bayesmort.muting import filters_kept
from bayesmort.types import Array, Columns, PymcModel, TableLike

FitT = TypeVar("FitT", bound=Fit, covariant=True)
DISPERSION_PRIOR = Prior("LogNormal", mu=-3.0, sigma=1.0)


@dataclass(frozen=True, repr=False)
class Model(Specification, ReleasedNames, Generic[FitT]):
    """An immutable, printable specification of a model, generic in the class of its fit.

    A subclass supplies `default_priors`, `prepare`, `declare` and `fit_class`, and usually
    `starting_point` and `estimate_classical`.

    Parameters
    ----------
    priors
        Priors by name, in place of those of `default_priors`.
    """

    priors: Mapping[str, PriorLike] = field(default_factory=dict, kw_only=True)
    default_method: ClassVar[str] = "mcmc"

    def __post_init__(self) -> None:
        family(likelihood_of(self))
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

    def fit(
        self,
        data: TableLike,
        *,
        columns: Columns = None,
        draws: int | None = 1000,
        chains: int = 4,
        random_seed: int | None = None,
        progressbar: bool = True,
        method: str | None = "mcmc",
        sampler: str = "bayesmort",
    ) -> FitT:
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
        sampler
            "bayesmort" is the fastest. "pymc" and "nutpie" sample the same model through that
            library's public interface alone.

        Returns
        -------
        The fit, which holds the draws and gives every quantity.

        Warns
        -----
        ConvergenceWarning
            If the diagnostics fail.
        ReliabilityWarning
            If the model check fails, or the result is implausible, or rests mostly on assumptions.

        Examples
        --------
        >>> men = bm.datasets.load("denmark").query("sex == 'male' and year == 2010")
        >>> model = bm.MortalityLaw("hannerz_male", departure="smooth")
        >>> fit = model.fit(men, random_seed=1, progressbar=False)
        >>> round(float(fit.life_expectancy(0).median()))
        77
        """
        with filters_kept():
            cells = self.prepare(data, columns)
            settings = settings_for(
                self, cells, draws, chains, random_seed, progressbar, method, sampler
            )
            fit = fit_prepared(self, cells, settings)
            if not fit.diagnostics().ok:
                warn_of(fit.diagnostics().problems, ConvergenceWarning)
            for caution in [*fit.doubts(), *fit.misfit()]:
                warn_of([caution], ReliabilityWarning)
        return fit

    def fit_classical(self, data: TableLike, *, columns: Columns = None) -> ClassicalFit:
        """Make the frequentist fit of the model's paper.

        Parameters
        ----------
        data, columns
            As in `fit`.

        Returns
        -------
        The estimates, with 95% confidence limits.
        """
        return issued(self.estimate_classical(self.prepare(data, columns)))

    def prior_predictive(
        self,
        data: TableLike,
        *,
        columns: Columns = None,
        draws: int = 1000,
        random_seed: int | None = None,
    ) -> FitT:
        """Draw from the priors alone.

        Parameters
        ----------
        data, columns, draws, random_seed
            As in `fit`. The data give the ages, groups and exposures.

        Returns
        -------
        An object with the same quantities, plots and check as a fit.
        """
        settings = Settings(draws, 1, chosen_seed(random_seed))
        cells = self.prepare(data, columns)
        check_draws_in_memory(settings.draws, self.values_in_a_draw(cells))
        cells = self.with_pilot(cells)
        return _assemble(self, cells, self.sample_prior(cells, settings), settings, "prior")

    def build(self, data: TableLike, columns: Columns = None) -> PymcModel:
        """Declare the model in PyMC, to inspect or extend.

        Parameters
        ----------
        data, columns
            As in `fit`.

        Returns
        -------
        A `pymc.Model` with named dims.
        """
        return self.build_prepared(self.with_pilot(self.prepare(data, columns)))

    def default_priors(self) -> dict[str, Prior]:
        """List the priors that apply unless `priors=` names others.

        Returns
        -------
        A prior for each parameter's name.
        """
        raise NotImplementedError

    def all_priors(self) -> dict[str, VariableFactory]:
        """List the priors in force: the user's, and the defaults for the rest.

        Returns
        -------
        A prior for each parameter's name.
        """
        given = {name: as_prior(name, each) for name, each in self.priors.items()}
        return {**self._named_defaults(), **given}

    def describe(self) -> str:
        """Write the model as a call.

        Returns
        -------
        One line with the class and its arguments, apart from the priors.
        """

        def brief(value: object) -> str:
            text = repr(value)
            return text if len(text) <= 200 and "\n" not in text else f"<{type(value).__name__}>"

        shown = [f"{k}={brief(value)}" for k, value in self._arguments().items() if k != "priors"]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __repr__(self) -> str:
        priors = [f"  {name} ~ {prior!r}" for name, prior in self.all_priors().items()]
        return "\n".join([self.describe(), *priors])

    def _repr_html_(self) -> str:
        heading = f"<p><code>{escape(self.describe())}</code></p>"
        return heading + str(prior_table(self.all_priors(), self.priors).to_html(index=False))

    # What a subclass supplies. `cells` is the table that `prepare` gave.

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        """Check the data and give all that a fit needs of them. This estimates nothing."""
        raise NotImplementedError

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        """Add rough estimates that guide the sampler. They are saved with the fit's data."""
        return cells

    def declare(self, cells: xr.Dataset) -> None:
        """Add the variables to the current PyMC model, which has the coordinates of `cells`."""
        raise NotImplementedError

    def fit_class(self) -> type[FitT]:
        """Name the subclass of `Fit` that turns this model's draws into quantities."""
        raise NotImplementedError

    def starting_point(self, cells: xr.Dataset) -> Start:
        """Say where the search for the posterior's mode begins."""
        return Start()

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalFit:
        """Make the frequentist fit, with its default options."""
        raise SpecificationError(f"{type(self).__name__} has no frequentist counterpart.")

    def default_draws(self, cells: xr.Dataset, method: str) -> int:
        """Say how many draws each chain keeps, where the user leaves that open."""
        return 1000

    def values_in_a_draw(self, cells: xr.Dataset) -> int:
        """Say how many values the fit holds for each draw, so that too many are refused early."""
        return cells["deaths"].size if "deaths" in cells else 0

    def sample_posterior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        """Draw from the posterior. A model with discrete parameters brings its own sampler."""
        from bayesmort.engine.sampling import sample

        return sample(self.build_prepared(cells), self.starting_point(cells), settings)

    def sample_prior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        """Draw from the prior. A potential counts as prior unless named "likelihood..."."""
        from bayesmort.engine.sampling import sample_prior

        return sample_prior(self.build_prepared(cells), settings)

    # What a subclass uses.

    def declare_prior(self, name: str, dims: str | tuple[str, ...] | None = None) -> Array:
        """Declare the variable `name` with its prior, the user's if there is one."""
        prior = self.all_priors()[name]
        if isinstance(prior, Prior):
            return prior.create_variable(name, dims)
        variable = prior.create_variable(name)
        wanted = (dims,) if isinstance(dims, str) else dims or ()
        if variable.ndim != len(wanted):
            raise SpecificationError(f"The prior of {name!r} must have the dims {wanted}.")
        return variable

    def declare_deaths(self, mean: Array, cells: xr.Dataset, *, log_mean: Array = None) -> None:
        """Declare the counts, given their expectation on the grid of `cells["deaths"]`.

        Pass `None` for `mean` and give `log_mean` where the logarithm is what the model computes.
        Under the binomial likelihood the mean is `likelihoods.trials(cells)` x the probability.
        """
        likelihood = likelihood_of(self)
        dispersion = self.declare_prior("dispersion") if likelihood == "negative_binomial" else None
        ObservedCounts(cells, likelihood).declare(mean, log_mean, dispersion)

    def build_prepared(self, cells: xr.Dataset) -> PymcModel:
        """Open a PyMC model with the coordinates of `cells`, and `declare` its variables."""
        coords = {dim: index.to_numpy() for dim, index in cells.indexes.items() if dim != "cell"}
        with import_pymc().Model(coords=coords, model=None) as model:
            self.declare(cells)
        return model

    def _named_defaults(self) -> dict[str, Prior]:
        defaults = dict(self.default_priors())
        if likelihood_of(self) == "negative_binomial":
            defaults.setdefault("dispersion", DISPERSION_PRIOR)
        return defaults

    def _saved_arguments(self) -> Arguments:
        priors = {
            name: prior if isinstance(prior, Specification) else RecordedPrior(repr(prior))
            for name, prior in self.priors.items()
        }
        return {**self._arguments(), "priors": priors}


def chosen_method(model: Model[Fit], method: str | None, sampler: str) -> str:
    """The user's method, or the model's own unless another library is to sample."""
    if method is not None:
        return method
    return model.default_method if sampler == "bayesmort" else "mcmc"


def settings_for(
    model: Model[Fit],
    cells: xr.Dataset,
    draws: int | None = None,
    chains: int = 4,
    random_seed: int | None = None,
    progressbar: bool = False,
    method: str | None = None,
    sampler: str = "bayesmort",
) -> Settings:
    """Complete a request for draws with the model's own defaults."""
    method = chosen_method(model, method, sampler)
    draws = model.default_draws(cells, method) if draws is None else draws
    return Settings(draws, chains, chosen_seed(random_seed), progressbar, method, sampler)


@filters_kept()
def fit_prepared(model: Model[FitT], cells: xr.Dataset, settings: Settings) -> FitT:
    """Fit to the table that `prepare` gave. The caller warns of what the fit says of itself."""
    check_draws_in_memory(settings.draws * settings.chains, model.values_in_a_draw(cells))
    own = replace(settings, random_seed=stream(settings.random_seed, cells))
    with single_threaded_blas():
        cells = model.with_pilot(cells)
        samples = model.sample_posterior(cells, own)
    draws, statistics = samples.posterior, samples.sample_stats
    diagnostics = samples.diagnostics or diagnose(draws, statistics)
    diagnostics = with_priors_named(diagnostics, draws, statistics, model.all_priors())
    samples = replace(samples, diagnostics=diagnostics)
    return _assemble(model, cells, samples, settings, settings.method)


def _assemble(
    model: Model[FitT], cells: xr.Dataset, samples: Samples, settings: Settings, method: str
) -> FitT:
    draws = samples.posterior
    shared = {d for d in draws.indexes if draws.indexes[d].equals(cells.indexes.get(d))}
    labels = {k: c for k, c in cells.coords.items() if c.dims and set(c.dims) <= shared}
    record: RunRecord = {
        "method": method,
        "draws": settings.draws,
        "chains": settings.chains,
        "random_seed": settings.random_seed,
        "sampler": samples.description,
        "diagnostics": asdict(samples.diagnostics) if samples.diagnostics else {},
        "priors": {name: repr(prior) for name, prior in model.all_priors().items()},
        "versions": dict(versions()),
    }
    posterior = draws.assign_coords(labels)
    return model.fit_class()(model, cells, posterior, samples.sample_stats, record)
