"""The bias of the heuristic SII formula: Table A1 of Moreno-Betancur et al. (2015).

    python benchmarks/heuristic_sii.py --replicates 4000

Four groups hold 10%, 20%, 30% and 40% of the population, and the true SII is 100.

The paper leaves its hazards design open in places. Here 500 people have the hazard
``100 p t**(p - 1) + 100 x`` and uniform censoring that ends half of the spells, and the formula's
mean rate is the deaths over the time at risk.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import optimize

from bayesmort.demography.ranks import midranks
from bayesmort.families.gradient.classical import heuristic_sii
from bayesmort.families.gradient.hazards import Spells
from bayesmort.families.gradient.regression import RankRegression

SHARES = np.array([0.1, 0.2, 0.3, 0.4])
RANKS = midranks(SHARES)
SII = 100
PEOPLE = 500
# The baseline parameter, with the published mean RII and mean heuristic SII.
PUBLISHED_POISSON = {75: (2, 90), 30: (4, 82), 10: (8, 73), 5: (10, 69)}
PUBLISHED_HAZARDS = {1: (2, 97), 1.25: (4, 89), 1.65: (8, 79), 2: (10, 76)}


def poisson(baseline, replicates, rng):
    counts = rng.poisson(baseline + SII * RANKS, (replicates, len(RANKS))).astype(float)
    table = np.ones(len(RANKS)), RANKS[:, None], np.zeros(len(RANKS))
    slopes = {}
    for link in ("log", "identity"):
        regression = RankRegression(*table, "poisson", link)
        # A table with a zero needs the slower fit that can reach the boundary.
        positive = (counts > 0).all(axis=1)
        slopes[link] = np.empty(replicates)
        slopes[link][positive] = regression.slopes(counts[positive])
        slopes[link][~positive] = [regression.estimate(each).slope for each in counts[~positive]]
    return np.exp(slopes["log"]), slopes["identity"], counts.mean(axis=1)


def hazards(shape, replicates, rng):
    def censored_share(limit):
        time = np.linspace(0, limit, 2001)[:, None]
        return (np.exp(-100 * time**shape - SII * RANKS * time) @ SHARES).mean()

    limit = optimize.brentq(lambda each: censored_share(each) - 0.5, 1e-4, 1)
    rank = np.repeat(RANKS, (PEOPLE * SHARES).round().astype(int))
    results = []
    for _ in range(replicates):
        # A sum of hazards is the first of independent times.
        baseline = (rng.exponential(size=PEOPLE) / 100) ** (1 / shape)
        death = np.minimum(baseline, rng.exponential(1 / (SII * rank)))
        exit_ = np.minimum(death, rng.uniform(0, limit, PEOPLE))
        spells, died = Spells(np.zeros(PEOPLE), exit_, rank[:, None]), death == exit_
        rii = np.exp(spells.cox(died).slope)
        results.append((rii, spells.additive(died).slope, died.sum() / exit_.sum()))
    return np.transpose(results)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, rows = np.random.default_rng(options.seed), []
    for simulate, published in ((poisson, PUBLISHED_POISSON), (hazards, PUBLISHED_HAZARDS)):
        for baseline, (paper_rii, paper_formula) in published.items():
            rii, sii, mean_rate = simulate(baseline, options.replicates, rng)
            formula = heuristic_sii(rii, mean_rate)
            rows.append(
                {
                    "model": simulate.__name__,
                    "baseline": baseline,
                    "RII": rii.mean(),
                    "paper's RII": paper_rii,
                    "regression SII": sii.mean(),
                    "its MC error": sii.std() / np.sqrt(len(sii)),
                    "formula SII": formula.mean(),
                    "MC error": formula.std() / np.sqrt(len(sii)),
                    "paper's formula": paper_formula,
                }
            )
    print(pd.DataFrame(rows).to_string(index=False, float_format="%.2f"))


if __name__ == "__main__":
    main()
