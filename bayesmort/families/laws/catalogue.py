"""The built-in laws, by name."""

import numpy as np
import pandas as pd

from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.laws.adult_laws import ADULT_LAWS
from bayesmort.families.laws.hannerz import HANNERZ_LAWS
from bayesmort.families.laws.law import Law
from bayesmort.families.laws.whole_life_laws import WHOLE_LIFE_LAWS

LAWS = {law.name: law for law in (*HANNERZ_LAWS, *WHOLE_LIFE_LAWS, *ADULT_LAWS)}


def find_law(law: str | Law) -> Law:
    """Return the built-in law of this name, or the user's own law as it is."""
    if isinstance(law, Law):
        return law
    if not isinstance(law, str) or law not in LAWS:
        raise SpecificationError(unknown_name("law", law, LAWS))
    return LAWS[law]


def list_laws() -> pd.DataFrame:
    """List the built-in mortality laws.

    Returns
    -------
    One row a law: its name (``law``), the ``ages`` it is meant for, the ``parameters`` of its
    ``formula``, and the names under which it takes ``priors``.
    """
    return pd.DataFrame(
        {
            "law": law.name,
            "ages": age_range(law),
            "parameters": ", ".join(law.parameter_names),
            "formula": law.formula,
            "priors": ", ".join(law.priors),
        }
        for law in LAWS.values()
    )


def age_range(law: Law) -> str:
    """Write the ages that a law is meant for, as "30-100" or "0+"."""
    youngest, oldest = law.ages
    return f"{youngest:g}+" if np.isinf(oldest) else f"{youngest:g}-{oldest:g}"
