"""The real tables of small areas, which lie in ../shared and may not be redistributed."""

import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import bayesmort as bm

FOLDER = Path(__file__).resolve().parents[3] / "shared/data/areas"
QUIET = {"random_seed": 1, "progressbar": False}


def read(name):
    if not FOLDER.exists():
        sys.exit("Skipped: this benchmark needs the real data in ../shared.")
    return pd.read_csv(FOLDER / name, dtype=dict.fromkeys(["area", "neighbour"], str))


@dataclass(frozen=True)
class Nation:
    """`deprivation` is a covariate, and `sign` is -1 if its high values are the well-off."""

    stem: str
    suffix: str = ".csv"
    covariates: tuple = ()
    sign: int = 1

    def deaths(self):
        return read(self.stem + self.suffix)

    def facts(self):
        return read(f"{self.stem}_covariates.csv")

    def deprivation(self):
        return self.sign * self.facts().set_index("area")[self.covariates[0]]

    def model(self, neighbours=True, covariates=True):
        uses_table = covariates and self.covariates
        return bm.SmallArea(
            "area",
            neighbours=read(f"{self.stem}_adjacency.csv") if neighbours else None,
            covariates=self.covariates if uses_table else (),
            area_table=self.facts() if uses_table else None,
        )


NATIONS = {
    "Germany": Nation("de_kreise", covariates=("gisd_score",)),
    "Sweden": Nation(
        "se_municipalities", ".csv.gz", ("tax_base_sek_2018", "share_tertiary_2017"), -1
    ),
    "Denmark": Nation("dk_municipalities"),
}


def scotland():
    """The data, and the BYM2 model under the priors of Mitzi Morris's Stan case study."""
    cases = read("scotland_lip.csv").eval("outdoor_work = 0.1 * aff_percent")
    priors = {
        "intercept": bm.Prior("Normal", mu=0, sigma=5),
        "coefficient": bm.Prior("Normal", mu=0, sigma=5 * cases["outdoor_work"].std(ddof=0)),
        "sigma": bm.Prior("HalfNormal", sigma=5),
        "rho": bm.Prior("Beta", alpha=0.5, beta=0.5),
    }
    pairs = read("scotland_lip_adjacency.csv")
    return cases, bm.SmallArea(
        "area", pairs, covariates=["outdoor_work"], tails="normal", priors=priors
    )
