"""Save a small fit of each family in the current format, with the summary that it gives.

A file that exists stands for users' files, and is never written again.
"""

import warnings
from pathlib import Path

import bayesmort as bm
from bayesmort.core.storage import FORMAT


def fits():
    heart = bm.datasets.load("denmark_ihd").rename(columns={"expected_age_sex": "expected"})
    denmark = bm.datasets.load("denmark")
    men = denmark.query("sex == 'male' and year == 2012")
    ages = [str(age) for age in range(92, 99)] + ["99+"]
    surface = denmark[denmark["age"].isin(ages) & (denmark["year"] > 2002)]
    women = surface.query("sex == 'female'")
    subgroups = bm.datasets.load("sweden_subgroups")
    education = bm.datasets.simulate_gradient()
    education = education[education["age"].isin(["70-74", "75-79", "80-84", "85+"])]
    order = education["education"].unique().tolist()
    areas = bm.datasets.simulate_areas().query("year in [2016, 2020] and area < 'A13'")
    custom = {"c": bm.Prior("LogNormal", mu=-2, sigma=0.2)}
    return {
        "excess_geometric": (bm.ExcessFraction("industry"), heart),
        "excess_flexible": (bm.ExcessFraction("industry", "flexible"), heart),
        "law": (bm.MortalityLaw("hannerz_male", "negative_binomial", priors=custom), men),
        "relational": (bm.Relational("group", "sweden_1982_male", theta0="pooled"), subgroups),
        "law_departure": (bm.MortalityLaw("hannerz_male", departure="smooth"), men),
        "relational_departure": (
            bm.Relational("group", "sweden_1982_male", start_age=35, departure="smooth"),
            subgroups.query("group in ['single', 'married']"),
        ),
        "topals": (bm.TOPALS("group", "sweden_1982_male"), subgroups),
        "gradient": (
            bm.SocialGradient("education", order, cause="cause", period="year"),
            education,
        ),
        "gradient_score": (
            bm.SocialGradient("area", score="deprivation", higher_is_deprived=True, quantiles=3),
            areas.query("sex == 'male' and year == 2020"),
        ),
        "gradient_survey": (
            bm.SocialGradient("married", [1, 0], breaks=[65], censored="alive", clusters="village"),
            bm.datasets.simulate_cohort("male", 3000).assign(village=lambda x: x.index % 30),
        ),
        "lee_carter": (bm.LeeCarter(), women),
        "lee_carter_departure": (bm.LeeCarter(departure="smooth"), women),
        "li_lee": (bm.LiLee("sex"), surface),
        "plat": (bm.Plat(), women),
        "m7_binomial": (bm.M7(likelihood="binomial"), women),
        "excess_deaths": (bm.ExcessDeaths([2011, 2012]), surface),
        "small_area": (
            bm.SmallArea("area", None, bm.datasets.simulated_map(), ["deprivation"], "region"),
            areas[areas["age"].isin(["80-84", "85-89", "90+"])],
        ),
        "competing_risks": (
            bm.CompetingRisks("married + income", [60, 65], censored="alive"),
            bm.datasets.simulate_cohort("male", 800),
        ),
    }


if __name__ == "__main__":
    # So few draws keep the files small, and do not pass the diagnostics.
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    folder = Path(__file__).with_name(f"format_{FORMAT}")
    folder.mkdir(exist_ok=True)
    for name, (model, data) in fits().items():
        if not (path := folder / f"{name}.nc").exists():
            fit = model.fit(data, draws=20, chains=2, random_seed=1, progressbar=False)
            fit.save(path)
            fit.summary().to_csv(path.with_suffix(".csv"), index=False, float_format="%.9g")
