"""Coverage of the 95% intervals of health expectancy, years lost and indices from standard errors.

    python benchmarks/measures_coverage.py years --tables 300 --fits 25
    python benchmarks/measures_coverage.py indices --tables 400

Deaths are simulated from the rates of Danish men in 2010, and a survey in six bands from a made-up
prevalence that is constant within each. The indices are of simulated Poisson rates.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesmort as bm

STARTS = np.array([0, 1, *range(5, 95, 5)])
SURVEY = pd.DataFrame(
    {
        "age": ["0-15", "16-29", "30-44", "45-64", "65-79", "80+"],
        "prevalence": [0.04, 0.09, 0.14, 0.25, 0.36, 0.55],
    }
)


def truth():
    men = bm.datasets.load("denmark").query("sex == 'male' and year == 2010")
    band = STARTS[np.searchsorted(STARTS, np.arange(100), "right") - 1]
    table = men.groupby(band)[["deaths", "exposure"]].sum().rename_axis("age").reset_index()
    return table.assign(width=np.diff(STARTS, append=np.inf))


def simulate(table, person_years, respondents, count, rng):
    part = person_years / table["exposure"].sum()
    deaths = pd.concat([table.assign(run=run) for run in range(count)], ignore_index=True)
    deaths = deaths.assign(
        deaths=rng.poisson(deaths["deaths"] * part), exposure=deaths["exposure"] * part
    )
    survey = pd.concat([SURVEY.assign(run=run) for run in range(count)], ignore_index=True)
    ill = rng.binomial(respondents, survey["prevalence"])
    return deaths, survey.assign(prevalence=ill / respondents, survey_n=respondents)


def covered(found, value):
    return ((found["lower"] <= value) & (value <= found["upper"])).mean()


def of_years(tables, fits, rng):
    table = truth()
    healthy = bm.health_expectancy(table, prevalence=SURVEY)["estimate"][0]
    lost = bm.years_of_life_lost(table, standard="ESP2013")["estimate"][0]
    for person_years, respondents in ((2.7e6, 400), (1e5, 20), (2e4, 5000)):
        deaths, survey = simulate(table, person_years, respondents, tables, rng)
        counts = bm.health_expectancy(deaths, prevalence=survey, by="run")
        row = {
            "person-years": person_years,
            "respondents a band": respondents,
            "health expectancy": covered(counts, healthy),
            "without the deaths' error": (
                abs(counts["estimate"] - healthy) < 1.96 * counts["se_survey"]
            ).mean(),
            "years lost": covered(
                bm.years_of_life_lost(deaths, standard="ESP2013", by="run"), lost
            ),
        }
        model, drawn = bm.MortalityLaw("hannerz_male", departure="smooth"), []
        for run in range(fits):
            own, asked = (each[each["run"] == run] for each in (deaths, survey))
            fit = model.fit(own, draws=250, chains=2, random_seed=run, progressbar=False)
            drawn.append(bm.summarize(bm.health_expectancy(fit.life_table(), prevalence=asked)))
        yield row | ({"from a fit's draws": covered(pd.concat(drawn), healthy)} if fits else {})


def of_indices(tables, rng):
    for groups, deaths in ((5, 400), (10, 25), (30, 400), (30, 25)):
        rates, sizes = np.geomspace(0.75, 1.35, groups), np.ones(groups)
        for name in ("slope", "concentration", "gini", "between_group_variance"):
            value, hits, warned = bm.inequality_index(name, rates, sizes), [], []
            for seen in rng.poisson(deaths * rates, (tables, groups)):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    drawn = bm.inequality_index(
                        name, seen / deaths, sizes, se=np.sqrt(seen) / deaths, draws=1000
                    )
                lower, upper = np.quantile(drawn, [0.025, 0.975])
                hits.append(lower <= value <= upper)
                warned.append(bool(caught))
            shares = {"covered": np.mean(hits), "warned": np.mean(warned)}
            yield {"groups": groups, "deaths each": deaths, "index": name, **shares}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["years", "indices"])
    parser.add_argument("--tables", type=int, default=400)
    parser.add_argument("--fits", type=int, default=25)
    options, generator = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    if options.study == "indices":
        rows = of_indices(options.tables, generator)
    else:
        rows = of_years(options.tables, options.fits, generator)
    print(pd.DataFrame(rows).round(3).to_string(index=False))
