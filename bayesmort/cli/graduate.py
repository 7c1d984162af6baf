"""The command that graduates an insurer's experience."""

from typing import TYPE_CHECKING, Annotated

import bayesmort
from bayesmort.cli.options import Batches, Censored, Input, Likelihood, Priors, Run, option
from bayesmort.cli.parsing import parse_censored, parse_departure, parse_priors

if TYPE_CHECKING:
    from bayesmort.core.model import Model


def graduate(
    data: Input,
    batches: Batches,
    how: Run,
    law: Annotated[
        str | None, option("See 'bayesmort laws'.  [default: Hannerz's, by sex]", metavar="NAME")
    ] = None,
    oldest: Annotated[
        int | None, option("The table's last age.  [default: the data's]", metavar="AGE")
    ] = None,
    departure: Annotated[str, option("smooth or none.", metavar="NAME")] = "smooth",
    likelihood: Likelihood = "negative_binomial",
    censored: Censored = "0",
    prior: Priors = None,
) -> int:
    """Graduate death rates into a table with one row an age."""
    from bayesmort.analysis.presets import BESIDE_LAW
    from bayesmort.analysis.selection import Tables
    from bayesmort.cli.running import execute_by_sex
    from bayesmort.families.laws.graduation import default_law

    def model_for(sex: str | None) -> "Model":
        return bayesmort.MortalityLaw(
            law or default_law(sex),
            likelihood=likelihood,
            censored=parse_censored(censored),
            priors=parse_priors(prior),
            departure=parse_departure(departure, is_named=False),
        )

    wanted = {"graduated_table": [{} if oldest is None else {"oldest": oldest}]}
    return execute_by_sex(
        "graduate",
        model_for,
        data,
        batches,
        how,
        Tables(),
        wanted,
        BESIDE_LAW,
        serves_both=law is not None,
    )
