"""Bias, error, coverage and width of the excess-fraction estimators, as Markdown tables.

The designs are those of the thesis's Table 3.1 (50 equal groups) and the 57 Danish industries.
"""

import argparse
import sys

import numpy as np
import pandas as pd

import bayesmort as bm

TOTALS = (500, 1000, 5000, 50_000, 500_000, 5_000_000)
SHAPES = ("geometric", "lognormal", "low_outlier", "high_outlier")
TRUTHS = [("flat", 1.0), *((shape, ratio) for shape in SHAPES for ratio in (1.5, 3.0))]


def study(replicates, seed, jobs):
    designs = {"57 industries": bm.datasets.load("denmark_ihd")["expected_age_sex"]}
    designs |= {f"{total:,}": np.full(50, total / 50) for total in TOTALS}
    tables = []
    for design, expected in designs.items():
        for shape, ratio in TRUTHS:
            table = bm.compare_estimators(
                expected,
                "geometric" if shape == "flat" else shape,
                risk_ratio=ratio,
                replicates=replicates,
                random_seed=seed + len(tables),
                jobs=jobs,
                progressbar=False,
            )
            tables.append(table.reset_index().assign(design=design, shape=shape, ratio=ratio))
            print(
                design,
                shape,
                ratio,
                table["coverage"].round(2).tolist(),
                file=sys.stderr,
                flush=True,
            )
    return pd.concat(tables, ignore_index=True)


def print_markdown(table):
    for row in [table.columns, ["---"] * table.shape[1], *table.to_numpy()]:
        print("|", " | ".join(map(str, row)), "|")
    print()


def side_by_side(results, keys, cells):
    """One column for each estimator, in the order of the study."""
    table = results.assign(cell=cells).pivot_table("cell", keys, "estimator", "first", sort=False)
    return table.reset_index()


def print_tables(results):
    by_shape = results.groupby(["shape", "estimator"], sort=False)
    summary = by_shape.agg(
        usual=("coverage", "mean"), worst=("coverage", "min"), rmse=("rmse", "mean")
    ).reset_index()
    for text in ("{0.usual:.0%} ({0.worst:.0%})", "{0.rmse:.3f}"):
        print_markdown(side_by_side(summary, ["shape"], summary.apply(text.format, axis=1)))
    for shape, rows in results.groupby("shape", sort=False):
        print(f"### {shape}\n")
        points = 100 * rows[["bias", "rmse", "coverage", "width"]]
        cells = points.apply(
            "{0.bias:+z.1f} / {0.rmse:.1f} / {0.coverage:.0f} / {0.width:.1f}".format, axis=1
        )
        rows = rows.assign(truth=(100 * rows["truth"]).round(1))
        print_markdown(side_by_side(rows, ["design", "ratio", "truth"], cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--csv", help="also save every figure, with its Monte Carlo error")
    options = parser.parse_args()
    results = study(options.replicates, options.seed, options.jobs)
    if options.csv:
        results.to_csv(options.csv, index=False)
    print_tables(results)
