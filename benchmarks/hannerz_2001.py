"""Refit the models of Hannerz (2001): the insured cohorts of 1982 and the subgroups of 1983.

    python benchmarks/hannerz_2001.py

The models are those of the analysis files in models/.
"""

from pathlib import Path

import pandas as pd

import bayesmort as bm
from bayesmort.analysis.files import read_analysis

MODELS = Path(__file__).resolve().parents[1] / "models"


def fit_all(name, data):
    tasks = read_analysis(MODELS / f"sweden_{name}.toml").tasks
    return {task.name: task.model.fit(data, random_seed=1, progressbar=False) for task in tasks}


def main():
    insured = bm.datasets.load("sweden_insured")
    for name, sex in (("women", "female"), ("men", "male")):
        fits = fit_all(f"insured_{name}", insured[insured["sex"] == sex])
        table = bm.likelihood_ratio_tests(fits)
        print(table.round(2).assign(p_value=table["p_value"].map("{:.3g}".format)).to_string())

    groups = bm.datasets.load("sweden_subgroups").query("group != 'all men'")
    fits = fit_all("subgroups", groups)
    columns = {}
    for name, fit in fits.items():
        classical = fit.model.fit_classical(groups).summary().set_index("group")
        for quantity in ("hazard_ratio" if name == "hazards" else "odds_ratio", "deviance"):
            columns[name, quantity] = classical.loc[classical["quantity"] == quantity, "estimate"]
    print(pd.DataFrame(columns).round(4).to_string())
    print(bm.compare(fits).round(1).to_string())


if __name__ == "__main__":
    main()
