"""Do the starts of the laws with a hump find the highest mode of the posterior?

No diagnostic sees a mode that no chain visits. So on each Scandinavian population of
law_convergence.py the hump is restarted at random, and the best mode is compared with the default.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from law_convergence import scandinavia

import bayesmort as bm
from bayesmort.engine.density import Density
from bayesmort.engine.mode import find_mode
from bayesmort.families.laws.catalogue import LAWS

HUMP_LAWS = [law for law in LAWS.values() if "hump_age" in law.priors]


def shortfall(law, table, restarts, rng):
    """The log density by which random restarts beat the mode that a fit starts from."""
    model = bm.MortalityLaw(law)
    cells = model.prepare(table, None)
    start = model.starting_point(cells)
    density = Density(model.build_prepared(cells), start.values)
    mode, _ = find_mode(density, start)
    is_hump = [name.startswith("hump") for name in density.slices]
    scattered = np.where(is_hump, rng.normal(density.initial, 0.9, (restarts, mode.size)), mode)
    others = tuple(density.natural(each) for each in (mode, *scattered))
    best, _ = find_mode(density, replace(start, alternatives=others))
    return density(best)[0] - density(mode)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", nargs="+", type=int, default=range(1950, 2021, 10))
    parser.add_argument("--restarts", type=int, default=8)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.DataWarning)  # The oldest ages have no exposure.
    rng = np.random.default_rng(1)
    rows = [
        (law, population, shortfall(law, table, options.restarts, rng))
        for law, population, table in scandinavia(options.years, HUMP_LAWS)
    ]
    searches = pd.DataFrame(rows, columns=["law", "population", "shortfall"])
    missed = searches[searches["shortfall"] > 0.5]
    print(f"A higher mode was found in {len(missed)} of {len(searches)} searches.")
    print(missed.round(1).to_string(index=False))


if __name__ == "__main__":
    main()
