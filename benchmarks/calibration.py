"""Simulation-based calibration of every model family, under its default priors.

    python benchmarks/calibration.py [--simulations 200] [--jobs 2] [--only lee_carter]

The designs are real or bundled tables; every death is simulated. The last case makes its data
with another likelihood than the one that is fitted, and must fail.
"""

import argparse
import warnings

import pandas as pd

import bayesmort as bm


def designs():
    """For each case: the model, the table whose design it takes, and options of `calibrate`."""
    heart = bm.datasets.load("denmark_ihd").rename(columns={"expected_age_sex": "expected"})
    denmark = bm.datasets.load("denmark").query("age != '99+'").astype({"age": int})
    # A county's size, where the priors still matter.
    county = denmark.assign(exposure=denmark["exposure"] / 20, deaths=denmark["deaths"] // 20)
    last_year = county.query("year == 2012 and age >= 1").assign(width=1)
    women, men = (last_year.query(f"sex == '{sex}'") for sex in ("female", "male"))
    surface = county.query("year >= 1998 and 65 <= age < 80").assign(width=1)
    one_sex = surface.query("sex == 'female'")
    subgroups = bm.datasets.load("sweden_subgroups")
    education = bm.datasets.simulate_gradient(200_000).query("year == 2020 and cause == 'cancer'")
    order = education["education"].unique().tolist()
    cohort = bm.datasets.simulate_cohort("male", 1000)
    gompertz, adults = bm.MortalityLaw("gompertz"), women.query("age >= 40")
    overdispersed = bm.MortalityLaw(
        "gompertz", "negative_binomial", priors={"dispersion": bm.Prior("HalfNormal", sigma=0.3)}
    )
    areas = bm.datasets.simulate_areas().query("year == 2020")
    cases = areas.eval("expected = true_rate * exposure / 10").groupby(["area", "deprivation"])
    cases = cases["expected"].sum().reset_index().assign(observed=1)
    # The default intercept allows the rates of any disease, which would often give no deaths.
    small_area = bm.SmallArea(
        "area",
        boundaries=bm.datasets.simulated_map(),
        covariates=["deprivation"],
        priors={"intercept": bm.Prior("Normal", mu=0, sigma=0.3)},
    )
    forecasts = {
        "lee_carter": bm.LeeCarter(),
        "lee_carter_departure": bm.LeeCarter(departure="smooth"),
        "renshaw_haberman": bm.RenshawHaberman(),
        "plat": bm.Plat(),
        "m7": bm.M7(),
    }
    return {
        **{
            f"excess_{risks}": (bm.ExcessFraction("industry", risks), heart, {})
            for risks in ("geometric", "lognormal", "flexible")
        },
        "hannerz_female": (bm.MortalityLaw("hannerz_female"), women, {}),
        "hannerz_male": (bm.MortalityLaw("hannerz_male"), men, {}),
        "law_departure": (bm.MortalityLaw("hannerz_female", departure="smooth"), women, {}),
        "relational_departure": (
            bm.Relational("group", "sweden_1982_male", start_age=35, departure="smooth"),
            subgroups.query("group in ['single', 'drug abuse', 'life insured']"),
            {},
        ),
        "relational": (
            bm.Relational("group", "sweden_1982_male", theta0="pooled", theta2="group"),
            subgroups,
            {},
        ),
        "topals": (bm.TOPALS(None, "sweden_1982_female"), women, {}),
        "gradient": (bm.SocialGradient("education", order), education, {}),
        **{name: (model, one_sex, {}) for name, model in forecasts.items()},
        "li_lee": (bm.LiLee("sex"), surface, {}),
        "small_area": (small_area, areas, {}),
        "disease_map": (small_area, cases, {}),
        "li_lee_departure": (bm.LiLee("sex", departure="smooth"), surface, {}),
        "competing_risks": (
            bm.CompetingRisks("married + income", [60, 65], censored="alive"),
            cohort,
            {},
        ),
        "negative_binomial": (overdispersed, adults, {}),
        "wrong_likelihood": (gompertz, adults, {"truth": overdispersed}),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--details", action="store_true", help="print every quantity")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.DataWarning)
    rows = {}
    for name, (model, table, extra) in designs().items():
        if options.only and name not in options.only:
            continue
        run = {"simulations": options.simulations, "random_seed": options.seed}
        result = bm.calibrate(model, table, **run, **extra, jobs=options.jobs, progressbar=False)
        coverage = result.summary()["coverage_95"]
        rows[name] = {
            "quantities": len(coverage),
            "not fitted": len(result.failures),
            "lowest coverage": coverage.min(),
            "highest coverage": coverage.max(),
            "p": result.p_value,
            "passed": result.ok,
        }
        print(name, result if options.details else rows[name], flush=True)
    print(pd.DataFrame(rows.values(), rows).to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
