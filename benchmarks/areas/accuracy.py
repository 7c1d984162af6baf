"""How near small-area life expectancy comes to the truth, on real deaths.

    python benchmarks/areas/accuracy.py [--only Germany] [--deals 5] [--share 0.05]

Each death is dealt at random to a seen table or an unseen one, and the exposures are scaled alike,
so the two are independent. The years are pooled. The seen table is fitted, and life expectancy at
birth by area and sex is scored against the unseen table's, less that table's sampling variance.
For coverage, its noise is added to the draws.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from nations import NATIONS

import bayesmort as bm

MODELS = {
    "pooling alone": {"neighbours": False, "covariates": False},
    "neighbours": {"neighbours": True, "covariates": False},
    "covariates": {"neighbours": False, "covariates": True},
    "neighbours and covariates": {"neighbours": True, "covariates": True},
}
Z = 1.959964


def deal(table, share, rng):
    table = table.groupby(["area", "sex", "age"], as_index=False)[["deaths", "exposure"]].sum()
    seen = rng.binomial(table["deaths"], share)
    return (
        table.assign(deaths=seen, exposure=table["exposure"] * share),
        table.assign(deaths=table["deaths"] - seen, exposure=table["exposure"] * (1 - share)),
    )


def chiang(table):
    rows = bm.SmallArea("area").fit_classical(table).summary().query("method == 'Chiang'")
    rows = rows.set_index(["group", "sex"])
    return rows["estimate"], (rows["upper"] - rows["estimate"]) / Z


def scored(estimate, covered, truth, noise, deprivation):
    found = {
        "squared error": ((estimate - truth) ** 2 - noise**2).mean(),
        "coverage": covered.mean(),
    }
    if deprivation is not None:
        place = (
            deprivation.rank(pct=True).reindex(covered.index.get_level_values("group")).to_numpy()
        )
        found |= {
            "least deprived": covered[place <= 0.1].mean(),
            "most deprived": covered[place > 0.9].mean(),
        }
    return found


def score_model(model, seen, truth, noise, deprivation, rng):
    started = time.process_time()
    fit = model.fit(seen, draws=250, random_seed=1, progressbar=False)
    draws = fit.life_expectancy(0).stack(row=["group", "sex"]).stack(sample=["chain", "draw"])
    draws = draws.to_pandas().reindex(truth.index)
    noisy = draws + noise.to_numpy()[:, None] * rng.standard_normal(draws.shape)
    covered = truth.between(*(noisy.quantile(level, axis=1) for level in (0.025, 0.975)))
    found = scored(draws.median(axis=1), covered, truth, noise, deprivation)
    passed = fit.diagnostics().ok and fit.check().ok
    return found | {"passed": 1.0 * passed, "CPU s": time.process_time() - started}


def score_nation(nation, deals, share):
    table, rows = nation.deaths(), []
    deprivation = nation.deprivation() if nation.covariates else None
    for number in range(deals):
        rng = np.random.default_rng(number)
        seen, unseen = deal(table, share, rng)
        truth, noise = (each.dropna() for each in chiang(unseen))
        raw, error = chiang(seen)
        covered = ((raw - truth).abs() < Z * np.hypot(error, noise))[(raw - truth).notna()]
        rows.append({"model": "raw rates", **scored(raw, covered, truth, noise, deprivation)})
        for name, parts in MODELS.items():
            if nation.covariates or not parts["covariates"]:
                found = score_model(nation.model(**parts), seen, truth, noise, deprivation, rng)
                rows.append({"model": name, **found})
    size = seen["exposure"].sum() / len(truth)
    return pd.DataFrame(rows).groupby("model", sort=False).mean(), size


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=NATIONS, default=list(NATIONS))
    parser.add_argument("--deals", type=int, default=5)
    parser.add_argument("--share", type=float, default=0.05)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)  # The column `passed` counts them.
    for name in options.only:
        table, size = score_nation(NATIONS[name], options.deals, options.share)
        print(
            f"\n{name}: {size:,.0f} person-years seen in each area and sex, {options.deals} deals"
        )
        print(table.to_string(float_format="%.3f", na_rep=""), flush=True)


if __name__ == "__main__":
    main()
