"""The Monte Carlo inversion against a direct NumPy version of the thesis's 99 x 100,000 grid.

The direct version's time is proportional to its simulations, so by default it runs a tenth of
them and the time is scaled. Its Newton steps stop on convergence, where the thesis takes 50.
"""

import argparse
import time

import numpy as np

import bayesmort as bm

THESIS_SIMULATIONS = 100_000


def direct_chi_squares(expected, fraction, simulations, rng):
    """Appendix 2: a random order, the ladder that has this fraction, counts, their chi-square."""
    ordered = rng.permuted(np.tile(expected, (simulations, 1)), axis=1)
    rungs, target = np.arange(expected.size), np.log(expected.sum() / (1 - fraction))
    log_step = np.zeros(simulations)
    while True:
        means = ordered * np.exp(np.outer(log_step, rungs))
        miss = np.log(means.sum(axis=1)) - target
        if np.abs(miss).max() < 1e-6:
            break
        log_step -= miss * means.sum(axis=1) / (means @ rungs)
    counts = rng.poisson((1 - fraction) * means)
    scaled = ordered * counts.sum(axis=1, keepdims=True) / expected.sum()
    return ((counts - scaled) ** 2 / scaled).sum(axis=1)


def main(simulations):
    data = bm.datasets.load("denmark_ihd").rename(columns={"expected_age_sex": "expected"})
    data = data[["industry", "observed", "expected"]]
    model = bm.ExcessFraction("industry")
    expected = (data["expected"] * data["observed"].sum() / data["expected"].sum()).to_numpy()
    rng = np.random.default_rng(1)

    start = time.process_time()
    direct = [direct_chi_squares(expected, k / 100, simulations, rng).mean() for k in range(1, 100)]
    direct_time = (time.process_time() - start) * THESIS_SIMULATIONS / simulations
    print(f"direct grid: {direct_time:.1f} CPU-seconds, scaled from 99 x {simulations:,}")
    for count in (20_000, THESIS_SIMULATIONS):
        start = time.process_time()
        result = model.fit_classical(data, simulations=count, random_seed=1)
        seconds = time.process_time() - start
        gap = np.abs(result.expected_chi_square.to_numpy()[1:] / direct - 1)
        print(
            f"fit_classical, {count:,} simulations: {seconds:.2f} CPU-seconds, a ratio of "
            f"1/{direct_time / seconds:.0f}; the curves differ by {np.median(gap):.1%} "
            f"(median) and {gap.max():.1%} (most)"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=THESIS_SIMULATIONS // 10)
    main(parser.parse_args().simulations)
