"""How often do the classical limits hold the slope that groups scatter around? Simulated data.

    python benchmarks/group_errors.py --replicates 1000

Equal groups in four age bands have rates that rise in a line with rank, times a departure of 5%.
The departures are independent in every cell; or the same at all of a group's ages; or that, and
correlated by 0.5 between groups that are next in rank. The replicates are fitted as causes.
"""

import argparse

import numpy as np
import pandas as pd

import bayesmort as bm

AGES, RATES = np.array([40, 50, 60, 70]), np.array([0.002, 0.005, 0.012, 0.03])
WEIGHTS = np.array([14, 13.5, 11.5, 9]) / 48  # The 2013 European standard in these bands.
SPREAD, PERSON_YEARS = 0.05, 200_000
CORRELATIONS = {"independent": None, "lasting": 0.0, "lasting and in runs": 0.5}


def simulated(groups, correlation, replicates, rng):
    replicate, group, band = np.indices((replicates, groups, len(AGES)))
    noise = rng.normal(size=band.shape)
    if correlation is not None:
        apart = np.abs(np.subtract.outer(range(groups), range(groups)))
        noise = (noise[..., 0] @ np.linalg.cholesky(correlation**apart).T)[..., None]
    rate = RATES[band] * (1 + (group + 0.5) / groups) * (1 + SPREAD * noise)
    columns = {"replicate": replicate, "group": group, "age": AGES[band]}
    columns["deaths"] = rng.poisson(PERSON_YEARS * rate)
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.assign(width=10, exposure=PERSON_YEARS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, truth, rows = np.random.default_rng(options.seed), WEIGHTS @ RATES, {}
    for groups in (10, 100):
        model = bm.SocialGradient("group", range(groups), cause="replicate", per=1)
        for name, correlation in CORRELATIONS.items():
            tables = [
                model.fit_classical(simulated(groups, correlation, 20, rng)).summary()
                for _ in range(-(-options.replicates // 20))
            ]
            table = pd.concat(tables).query("quantity == 'sii' and cause != 'All causes'")
            table = table.dropna(subset="standard_error")
            holds = (table["lower"] <= truth) & (truth <= table["upper"])
            kind = table["method"].str.removeprefix("additive Poisson, ")
            rows[groups, name] = 100 * holds.groupby(kind.to_numpy(), sort=False).mean()
    print("Coverage of the age-standardised SII, by the number of groups and their departures:")
    print(pd.DataFrame(rows).T.to_string(float_format="%.1f"))


if __name__ == "__main__":
    main()
