"""The small-area model: every area's death rates, by age, sex and year, from one posterior."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.area_table import AreaTable, names_a_file
from bayesmort.core.classical import issued
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Samples, Settings, Start
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.areas.classical import ClassicalSmallAreaFit, classical_fit
from bayesmort.families.areas.design import DEGREES_OF_FREEDOM, Design, reference_rates
from bayesmort.families.areas.fields import national_field, spatial_field
from bayesmort.families.areas.fit import SmallAreaFit
from bayesmort.families.areas.geography import Boundaries, Neighbours
from bayesmort.families.areas.national import with_national_pilot
from bayesmort.families.areas.preparation import read_areas
from bayesmort.types import Columns, TableLike

TAILS = ("heavy", "normal")
# A table with more cells, or more areas, gets a quarter of the draws by default.
_MANY_CELLS, _MANY_AREAS = 50_000, 2_000


@dataclass(frozen=True, repr=False)
class SmallArea(Model[SmallAreaFit]):
    """The death rates of all the areas of a nation, each of which borrows from the others.

    For area i, sex s, year t and age x::

        deaths ~ Poisson(exposure x m)
        log m = intercept + national(s, t, x) + sum over patterns k of P_k(s, t, x) u_ik
                + covariates_i . (coefficient + a smooth function of s, t and x)
        u_ik = size_k (sqrt(rho) spatial_ik + sqrt(1 - rho) own_ik) + regional_k

    The patterns are an area's level, six waves over age, the contrast between its sexes, its
    trend, and its level in each year. Their size changes with age. The mix of a part shared with
    neighbours and a part of the area's own is BYM2 (Riebler and others 2016). The own level and
    tilt have heavy tails, so that a real outlier is kept. A table of `observed` and `expected`
    cases without ages leaves the level alone, which is classical disease mapping.

    Parameters
    ----------
    group
        The column of area codes. Columns `sex`, `year` and `age` are used if the table has them.
    neighbours
        A table or file with two columns, which has each pair of neighbours on a row.
    boundaries
        A GeoJSON file, or anything with `__geo_interface__`. It gives the maps, and the
        neighbours if none are given.
    covariates
        The names of columns that describe the areas, such as a deprivation score. Or a second
        table or file, all of whose columns of numbers are then used. A blank is unknown.
    within
        The column of regions, whose areas are alike.
    area_table
        A second table or file with a row for each area, from which to take the columns that
        `covariates` and `within` name.
    by_size
        Whether the log of an area's population is a covariate, in a table of 20 or more areas
        that has exposures. Small areas are shrunk most, and without it they are shrunk towards
        the large ones.
    tails
        "heavy", or "normal" for the textbook model, which shrinks outliers like other areas.
    priors
        Priors by name, to replace those that printing the model shows.

    Examples
    --------
    >>> deaths = bm.datasets.simulate_areas().query("year == 2020")
    >>> model = bm.SmallArea("area", boundaries=bm.datasets.simulated_map())
    >>> fit = model.fit(deaths, draws=100, random_seed=1, progressbar=False)
    >>> fit.life_expectancy(0).dims
    ('chain', 'draw', 'group', 'sex', 'year')
    """

    group: str
    neighbours: TableLike = None
    boundaries: object = None
    covariates: Sequence[str] | TableLike = ()
    within: str | None = None
    _: KW_ONLY
    area_table: TableLike = None
    by_size: bool = True
    tails: str = "heavy"

    default_method: ClassVar[str] = "laplace"

    def default_priors(self) -> dict[str, Prior]:
        # Sizes are standard deviations of log rates at age 50. A table leaves some priors unused.
        priors = {
            "intercept": Prior("Normal", mu=0, sigma=2),
            "coefficient": Prior("Normal", mu=0, sigma=0.3),  # For one standard deviation.
            "sigma": Prior("LogNormal", mu=-2, sigma=1),
            "shape_sigma": Prior("LogNormal", mu=-3, sigma=1),
            "young_spread": Prior("LogNormal", mu=0, sigma=0.4),
            "old_spread": Prior("LogNormal", mu=-0.9, sigma=0.5),
            "sex_sigma": Prior("LogNormal", mu=-3, sigma=1),
            "sex_contrast": Prior("Normal", mu=0, sigma=0.4),
            "trend_sigma": Prior("LogNormal", mu=-3, sigma=1),
            "year_sigma": Prior("LogNormal", mu=-4, sigma=1),
        }
        if self.neighbours or self.boundaries:
            priors["rho"] = Prior("Beta", alpha=1.5, beta=1.5)
        if self.within:
            priors["region_sigma"] = Prior("LogNormal", mu=-3, sigma=1)
        return priors

    def declare(self, cells: xr.Dataset) -> None:
        import pytensor.tensor as pt

        pm, design = import_pymc(), Design(cells)
        dims, graph = design.variables, design.graph
        pm.modelcontext(None).add_coords({k: names for k, names in design.coords.items() if names})
        scales = {name: self.declare_prior(name) for name in design.scale_names}
        by_own, by_neighbours, by_region = design.loadings(scales)

        if self.tails == "heavy":
            nu = DEGREES_OF_FREEDOM
            own = pm.StudentT("own_main", nu, sigma=np.sqrt(1 - 2 / nu), dims=dims["own_main"])
        else:
            own = pm.Normal("own_main", dims=dims["own_main"])
        if "own_other" in dims:
            own = pt.concatenate([own, pm.Normal("own_other", dims=dims["own_other"])], axis=1)
        effects = (own * design.own_scale) @ by_own.T
        if graph:
            spatial = spatial_field("spatial", graph, dims["spatial"])
            effects += graph.centre(spatial) @ by_neighbours.T
        if "regional" in dims:
            regional = pm.Normal("regional", dims=dims["regional"])
            effects += regional[cells["region_of"].to_numpy()] @ by_region.T
        if "coefficient" in dims:
            slopes = self.declare_prior("coefficient", "covariate")[:, None]
            if "coefficient_shape" in dims:
                shape = pm.Normal("coefficient_shape", dims=dims["coefficient_shape"])
                slopes = pt.concatenate([slopes, shape], axis=1)
            effects += design.covariates[0] @ (slopes @ design.covariate_loadings.T)

        nation = reference_rates(cells) + self.declare_prior("intercept")
        if "national" in dims:
            nation += national_field("national", cells, dims["national"]).ravel()
        log_rates = (nation + effects @ design.basis.T).reshape(cells["deaths"].shape)
        log_exposure = np.log(cells["exposure"].where(cells["observed"], 1).to_numpy())
        self.declare_deaths(None, cells, log_mean=log_exposure + log_rates)

    def fit(
        self,
        data: TableLike,
        *,
        columns: Columns = None,
        draws: int | None = None,
        chains: int = 4,
        random_seed: int | None = None,
        progressbar: bool = True,
        method: str | None = None,
        sampler: str = "bayesmort",
    ) -> SmallAreaFit:
        """Draw from the posterior.

        Parameters
        ----------
        data
            A long table with `deaths` and `exposure`, or with `observed` and `expected`.
        columns, chains, random_seed, progressbar, sampler
            As in `Model.fit`.
        draws
            How many to keep from each chain. The default is 1,000, or 250 for an approximate fit
            of more than 50,000 cells or 2,000 areas.
        method
            "laplace", the default, is a nested Laplace approximation, which integrates over the
            scales. "mcmc" samples the same model exactly, and takes minutes for a nation.

        Returns
        -------
        The fit, which holds the draws and gives every quantity.
        """
        return super().fit(
            data,
            columns=columns,
            draws=draws,
            chains=chains,
            random_seed=random_seed,
            progressbar=progressbar,
            method=method,
            sampler=sampler,
        )

    def fit_classical(
        self, data: TableLike, *, columns: Columns = None, standard: str | pd.DataFrame = "ESP2013"
    ) -> ClassicalSmallAreaFit:
        """Estimate each area from its own deaths alone.

        Parameters
        ----------
        data, columns
            As in `fit`.
        standard
            As in `bm.standardised_rate`.

        Returns
        -------
        Chiang's life expectancy, the directly standardised rate and the SMR, with 95% limits.
        """
        return issued(classical_fit(self.prepare(data, columns), standard))

    def __post_init__(self) -> None:
        for name in ("group", "within"):
            if not isinstance(value := getattr(self, name), str) and (value, name) != (
                None,
                "within",
            ):
                raise SpecificationError(f"{name} must be the name of a column, not {value!r}.")
        if self.tails not in TAILS:
            raise SpecificationError(unknown_name("tails", self.tails, TAILS))
        covariates, table = () if self.covariates is None else self.covariates, self.area_table
        if isinstance(covariates, str) and not names_a_file(covariates):
            covariates = (covariates,)
        if not isinstance(covariates, list | tuple):
            covariates = AreaTable.of(covariates)
            if table is not None:
                raise SpecificationError(
                    "With area_table, covariates must be names of its columns."
                )
        elif not all(isinstance(name, str) for name in covariates):
            raise SpecificationError(f"covariates must be names of columns, not {covariates!r}.")
        object.__setattr__(self, "covariates", covariates)
        for name, kind in (
            ("neighbours", Neighbours),
            ("boundaries", Boundaries),
            ("area_table", AreaTable),
        ):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, kind.of(given))
        super().__post_init__()

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        return read_areas(self, data, columns)

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        return with_national_pilot(cells)

    def fit_class(self) -> type[SmallAreaFit]:
        return SmallAreaFit

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalSmallAreaFit:
        return classical_fit(cells)

    def starting_point(self, cells: xr.Dataset) -> Start:
        pooled = cells["pooled"].to_numpy()
        national = (pooled - pooled.mean()).reshape(cells["deaths"].shape[1:])
        return Start(
            {"intercept": pooled.mean()} | ({"national": national} if pooled.size > 1 else {})
        )

    def default_draws(self, cells: xr.Dataset, method: str) -> int:
        is_large = cells["deaths"].size > _MANY_CELLS or cells.sizes["group"] > _MANY_AREAS
        return 250 if is_large and method == "laplace" else 1000

    def values_in_a_draw(self, cells: xr.Dataset) -> int:
        design = Design(cells)
        return design.areas * (len(design.patterns) + design.shared.size)

    def sample_posterior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        from bayesmort.engine.nested.sampling import approximate, sample_exactly
        from bayesmort.families.areas.latent import declared

        if settings.sampler != "bayesmort":
            return super().sample_posterior(cells, settings)
        if settings.method == "laplace":
            return approximate(declared(self, cells), settings)
        return sample_exactly(declared(self, cells), self.build_prepared(cells), settings)

    def sample_prior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        from bayesmort.families.areas.latent import prior_draws

        return prior_draws(self, cells, settings)
