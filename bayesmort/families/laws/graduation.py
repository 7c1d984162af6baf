"""The model that graduates an insurer's experience."""

from bayesmort.data.frames import as_frame
from bayesmort.demography.observed import stated_sex
from bayesmort.families.laws.fit import MortalityLawFit
from bayesmort.families.laws.law import Law
from bayesmort.families.laws.model import MortalityLaw
from bayesmort.types import Columns, TableLike


def default_law(sex: str | None) -> str:
    """Name Hannerz's law for a sex. That of men has the other's terms, and so serves for both."""
    return "hannerz_female" if sex == "female" else "hannerz_male"


def graduate(
    data: TableLike,
    law: str | Law | None = None,
    *,
    columns: Columns = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> MortalityLawFit:
    """Smooth one population's death rates, as actuaries graduate a portfolio's.

    This fits ``MortalityLaw(law, "negative_binomial", departure="smooth")``. The departure lets
    the curve follow the data wherever they are plentiful. The negative binomial allows for counts
    of policies, which scatter more than counts of lives, since one life may hold several.

    Parameters
    ----------
    data
        Deaths and person-years (central exposure) by age, or individual records.
    law
        A name from `list_laws`, or your own `Law`. By default it is Hannerz's for the table's sex.
    columns, random_seed, progressbar
        As in `Model.fit`.

    Returns
    -------
    The fit, with its `graduated_table`, `check` and `annuity`.

    Examples
    --------
    >>> men = bm.datasets.load("denmark").query("sex == 'male' and year == 2012")
    >>> table = bm.graduate(men, random_seed=1, progressbar=False).graduated_table()
    >>> len(table), round(float(table["ex"][0]))
    (100, 78)
    """
    frame = as_frame(data)
    model = MortalityLaw(
        law or default_law(stated_sex(frame)), "negative_binomial", departure="smooth"
    )
    return model.fit(frame, columns=columns, random_seed=random_seed, progressbar=progressbar)
