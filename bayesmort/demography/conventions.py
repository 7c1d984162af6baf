"""The assumptions that turn central death rates into a life table."""

from dataclasses import dataclass
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Floats

Ax: TypeAlias = str | ArrayLike
"""The name of a rule or of a column, or the years themselves, one value a band."""
_Rule: TypeAlias = dict[str, tuple[tuple[float, float, float], ...]]

_WITHIN_BAND = {
    "constant": "The hazard is constant within each age band",
    "half": "Deaths fall on average at the middle of each age band",
}
_INFANT_RULES = {"andreev_kingkade": "Andreev-Kingkade", "coale_demeny": "Coale-Demeny"}
_CLOSINGS = ("constant", "gompertz", "kannisto")
_SEXES = ("female", "male")
_INVERSION_STEPS = 40

# Each rule is piecewise linear in the infant rate: (rate below which it holds, intercept, slope).
# Andreev and Kingkade (2015), in the form that the Human Mortality Database uses.
_ANDREEV_KINGKADE: _Rule = {
    "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), (np.inf, 0.31411, 0.0)),
    "male": ((0.023, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), (np.inf, 0.29915, 0.0)),
}
# Coale and Demeny (1983), in the form of Preston, Heuveline and Guillot (2001).
_COALE_DEMENY: _Rule = {
    "female": ((0.107, 0.053, 2.8), (np.inf, 0.35, 0.0)),
    "male": ((0.107, 0.045, 2.684), (np.inf, 0.33, 0.0)),
}
_COALE_DEMENY_AGES_1_TO_4: _Rule = {
    "female": ((0.107, 1.522, -1.518), (np.inf, 1.361, 0.0)),
    "male": ((0.107, 1.651, -2.816), (np.inf, 1.352, 0.0)),
}


class ConventionArguments(TypedDict, total=False):
    """The fields of `Conventions`, as internal functions hand them on."""

    ax: Ax
    infant: str | None
    sex: str | None
    closing: str | None
    close_at: float | None


@dataclass(frozen=True)
class Conventions:
    """How deaths fall within a band, and how the table ends, as `bayesmort.life_table` explains.

    Given values of `ax` overrule the infant rule, and NaN among them means not given.
    """

    ax: Ax = "constant"
    infant: str | None = "andreev_kingkade"
    sex: str | None = None
    closing: str | None = None
    close_at: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.ax, str) and self.ax not in _WITHIN_BAND:
            raise SpecificationError(unknown_name("ax rule", self.ax, _WITHIN_BAND))
        if self.infant is not None and self.infant not in _INFANT_RULES:
            raise SpecificationError(unknown_name("infant rule", self.infant, _INFANT_RULES))
        if self.sex is not None and self.sex not in _SEXES:
            raise SpecificationError(unknown_name("sex", self.sex, _SEXES))
        if self.closing is not None and self.closing not in _CLOSINGS:
            raise SpecificationError(unknown_name("closing", self.closing, _CLOSINGS))

    def describe(self, age: np.ndarray, width: np.ndarray) -> str:
        """Say in a sentence how deaths fall within these bands."""
        if not isinstance(self.ax, str):
            return "The years lived by those who die in each age band (ax) were given."
        text = _WITHIN_BAND[self.ax]
        if self.infant and _starts_with_infants(age, width):
            whose = f"{self.sex}s" if self.sex else "the mean of both sexes"
            text += f", but for infants, who follow the {_INFANT_RULES[self.infant]} rule ({whose})"
        return text + "."

    def band_survival(
        self, rates: np.ndarray, age: np.ndarray, width: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each band's probability of death, and the years lived in it by one who enters."""
        with np.errstate(divide="ignore", invalid="ignore"):
            dying = np.where(np.isinf(width), 1.0, -np.expm1(-rates * width))
            for band, ax in self._stated_ax(rates, age, width).items():
                rate, years = rates[..., band], width[band]
                stated = years * rate / (1 + (years - ax) * rate)
                # An ax that would kill everyone cannot hold; the constant hazard stands there.
                dying[..., band] = np.where(ax * rate < 1, stated, dying[..., band])
            return dying, np.where(rates == 0, width, dying / rates)

    def rates_for(self, hazards: np.ndarray, age: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Find the central rates that give the same probabilities of death as constant hazards."""
        rates = hazards.copy()
        for _ in range(_INVERSION_STEPS):
            with np.errstate(divide="ignore", invalid="ignore"):
                given = -np.log1p(-self.band_survival(rates, age, width)[0]) / width
                rates *= np.where(np.isfinite(width) & (given > 0), hazards / given, 1.0)
        return rates

    def _stated_ax(
        self, rates: np.ndarray, age: np.ndarray, width: np.ndarray
    ) -> dict[int, Floats]:
        """Give ax for the closed bands that do not have a constant hazard."""
        closed = np.flatnonzero(np.isfinite(width)).tolist()
        stated: dict[int, Floats] = {}
        if isinstance(self.ax, str) and self.ax == "half":
            stated = {band: width[band] / 2 for band in closed}
        if self.infant and _starts_with_infants(age, width):
            coale_demeny = self.infant == "coale_demeny"
            rule = _COALE_DEMENY if coale_demeny else _ANDREEV_KINGKADE
            stated[0] = self._apply(rule, rates[..., 0])
            if coale_demeny and width.size > 1 and width[1] == 4:
                stated[1] = self._apply(_COALE_DEMENY_AGES_1_TO_4, rates[..., 0])
        if not isinstance(self.ax, str):
            given = np.atleast_1d(np.asarray(self.ax, dtype=float))
            for band in closed[: given.size]:
                if given[band] < 0 or given[band] > width[band]:
                    raise SpecificationError(
                        f"ax is {given[band]:g} at age {age[band]:g}. It counts years lived in "
                        f"the band, so it must lie between 0 and {width[band]:g}."
                    )
                if not np.isnan(given[band]):
                    stated[band] = given[band]
        return stated

    def _apply(self, rule: _Rule, infant_rate: np.ndarray) -> np.ndarray:
        by_sex = [
            np.select(
                [infant_rate < limit for limit, _, _ in rule[sex]],
                [intercept + slope * infant_rate for _, intercept, slope in rule[sex]],
            )
            for sex in ([self.sex] if self.sex else _SEXES)
        ]
        return np.mean(by_sex, axis=0)


def _starts_with_infants(age: np.ndarray, width: np.ndarray) -> bool:
    return bool(age[0] == 0 and width[0] == 1)
