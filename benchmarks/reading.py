"""Does reading ten times the rows, or ten times the columns, take about ten times as long?

Times `bm.read_table` on simulated counts by area, sex and age, in CPU seconds.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

AGES = [*map(str, range(99)), "99+"]


def simulated_table(rows):
    areas = [f"Område {number}" for number in range(rows // (2 * len(AGES)))]
    keys = pd.MultiIndex.from_product([areas, ["female", "male"], AGES])
    table = keys.to_frame(index=False, name=["area", "sex", "age"])
    rng = np.random.default_rng(1)
    exposure = rng.uniform(500, 5000, len(table)).round(2)
    return table.assign(deaths=rng.poisson(exposure / 100), exposure=exposure)


def plain(table, folder):
    table.to_csv(folder / "table.csv", index=False)
    return [folder / "table.csv"]


def european(table, folder):
    text = table.to_csv(index=False, sep=";", decimal=",")
    (folder / "table.csv").write_text(f"Table 1\n\n{text}\nSource: simulated\n", "utf-16")
    return [folder / "table.csv"]


def wide(table, folder):
    spread = table.pivot(index=["area", "age"], columns="sex")
    spread.set_axis(spread.columns.map("_".join), axis=1).to_csv(folder / "table.csv")
    return [folder / "table.csv"]


def joined(table, folder):
    table.drop(columns="exposure").to_csv(folder / "one.csv", index=False)
    table.drop(columns="deaths")[::-1].to_csv(folder / "two.csv", index=False)
    return [folder / "one.csv", folder / "two.csv"]


def parquet(table, folder):
    table.to_parquet(folder / "table.parquet")
    return [folder / "table.parquet"]


def workbook(table, folder):
    return [bm.write_table(table, folder / "table.xlsx")]


def seconds_to_read(write, rows):
    table = simulated_table(rows)
    with tempfile.TemporaryDirectory() as folder:
        paths = write(table, Path(folder))
        start = time.process_time()
        found = bm.read_table(*paths)
        seconds = time.process_time() - start
    assert (len(found), found["deaths"].sum()) == (len(table), table["deaths"].sum())
    return seconds


def seconds_for_columns(header, columns):
    """Three rows, below years and ages to be made long or below names that mean nothing."""
    names = [header(number) for number in range(columns)]
    rows = [",".join([f"Area {row}", *[str(row + 7)] * columns]) for row in range(3)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        path.write_text("\n".join([",".join(["area", *names]), *rows]))
        start = time.process_time()
        found = bm.read_table(path)
        seconds = time.process_time() - start
    assert found.drop(columns=["area", "year", "age"], errors="ignore").sum().sum() == 24 * columns
    return seconds


def stacked(number):
    return f"Deaths {1900 + number // 100} {AGES[number % 100]}"


def unknown(number):
    return f"item_{number:06}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000, help="rows of the smaller table")
    rows = parser.parse_args().rows
    print("form       rows  seconds  at 10 x  ratio")
    for write in (plain, european, wide, joined, parquet, workbook):
        size = rows // 10 if write is workbook else rows  # Writing a workbook is slow.
        _, small, large = (seconds_to_read(write, each) for each in (400, size, 10 * size))
        print(f"{write.__name__:8} {size:6} {small:8.2f} {large:8.2f} {large / small:6.1f}")
    print("form    columns  seconds  at 10 x  ratio")
    for header in (stacked, unknown):
        small, large = (seconds_for_columns(header, each) for each in (1000, 10_000))
        print(f"{header.__name__:8} {1000:6} {small:8.2f} {large:8.2f} {large / small:6.1f}")


if __name__ == "__main__":
    main()
