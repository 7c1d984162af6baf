"""Each built-in law against its printed formula, evaluated with no code of the package."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special

import bayesmort as bm
from bayesmort.families.laws.catalogue import LAWS
from bayesmort.families.laws.curves import law_curve
from bayesmort.families.laws.law import formula_parameters, prior_medians

AGES = np.array([1.0, 2, 5, 12, 20, 27, 40, 60, 80, 95])


def typical(name):
    law = LAWS[name]
    return bm.schedule(name, **formula_parameters(law, prior_medians(law.priors)))


def draws_from_prior(law, size=300):
    rng = np.random.default_rng(5)
    links = {"Normal": np.asarray, "LogNormal": np.exp, "LogitNormal": special.expit}

    def draw(distribution, mu, sigma, lower=-np.inf, upper=np.inf):
        if distribution == "Gamma":
            return rng.gamma((mu / sigma) ** 2, sigma**2 / mu, (size, 1))
        normal = rng.normal(mu, sigma, (size, 1))
        return links[distribution.removeprefix("Truncated")](normal.clip(lower, upper))

    return {
        name: draw(prior.distribution, **prior.parameters) for name, prior in law.priors.items()
    }


def test_the_list_has_every_law_of_the_thesis_with_its_number_of_parameters():
    counts = bm.list_laws().set_index("law")["parameters"].str.split(", ").str.len()
    assert counts.to_dict() == {
        **{"hannerz_female": 5, "hannerz_male": 8},
        **{"hannerz_female_infant": 6, "hannerz_male_infant": 9},
        **{"de_moivre": 1, "gompertz": 2, "makeham": 3, "thiele": 7, "wittstein": 4, "perks": 5},
        **{"heligman_pollard": 8, "petrioli": 6, "siler": 5, "kostaki": 9, "boulougari": 5},
        **{"kannisto": 2, "beard": 3, "gamma_gompertz": 3, "weibull": 2},
    }


def test_listing_the_laws_does_not_import_pymc():
    code = "import sys, bayesmort as bm; bm.list_laws(); sys.exit('pytensor' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", LAWS)
def test_the_printed_formula_is_the_law(name):
    schedule = typical(name)
    left, right = schedule.formula.split(" = ")
    functions = {"exp": np.exp, "log": np.log, "where": np.where}
    printed = eval(right, {**functions, **schedule.parameters, "x": AGES})
    alive, q = schedule.survival(AGES), schedule.death_probability(AGES, 1)
    computed = {
        "hazard(x)": schedule.hazard(AGES),
        "survival(x)": alive,
        "log_odds(x)": np.log((1 - alive) / alive),
        "q(x)": q,
        "q(x)/(1 - q(x))": q / (1 - q),
    }
    assert computed[left] == pytest.approx(printed, rel=1e-5)


@pytest.mark.parametrize("name", LAWS)
def test_hazard_survival_and_life_expectancy_agree_by_brute_force(name):
    schedule = typical(name)
    middles = np.arange(1, 90, 0.01) + 0.005
    lost = -np.log(schedule.survival(90) / schedule.survival(1))
    assert schedule.hazard(middles).sum() * 0.01 == pytest.approx(lost, rel=1e-5)
    grid = np.linspace(0, 130, 13001)
    years = integrate.trapezoid(schedule.survival(grid), grid)
    assert schedule.life_expectancy(0) == pytest.approx(years, abs=2e-3)


@pytest.mark.parametrize("name", LAWS)
def test_survival_starts_at_one_and_never_rises_in_any_draw_of_the_prior(name):
    law = LAWS[name]
    ages = np.r_[0, 0.01, 0.5, 1:131]
    log_survival = law_curve(
        law, formula_parameters(law, draws_from_prior(law)), ages, from_birth=True
    )
    assert np.isfinite(log_survival).all()
    assert np.abs(log_survival[:, 0]).max() < 1e-3
    assert (np.diff(log_survival) <= 1e-12).all()


def test_the_priors_mean_what_their_names_say():
    def at(name):
        return typical(name).parameters, prior_medians(LAWS[name].priors)

    p, said = at("hannerz_male")
    assert p["a2"] * 60**2 / 2 == pytest.approx(said["adult_term"])
    assert p["a3"] / p["c"] * np.exp(90 * p["c"]) == pytest.approx(said["old_age_term"])
    x = said["hump_age"]
    hump = p["a4"] - p["a5"] / x + p["a2"] * x**2 / 2 + p["a3"] / p["c"] * np.exp(p["c"] * x)
    assert hump == pytest.approx(0, abs=1e-12)

    p, said = at("hannerz_female_infant")
    at_1, at_10, at_70 = (p["b0"] - p["b1"] / x + p["b2"] * np.log(x) for x in (1, 10, 70))
    assert at_10 - at_1 == pytest.approx(said["child_term"])
    adult = said["level"] + said["adult_term"] * (70 / 60) ** 2
    assert at_70 + p["b3"] * 70**2 / 2 == pytest.approx(adult)

    p, said = at("perks")
    A, K = p["a"] / (p["b"] * p["c"] ** 55), p["k"] / p["c"] ** 55
    assert ((1 + A) / (1 + K), np.sqrt(A * K), p["d"] * p["c"] ** 80) == pytest.approx(
        (said["excess_at_55"], said["overlap_at_55"], said["levelling"])
    )

    p, said = at("heligman_pollard")
    at_0, at_1 = (p["A"] ** ((x + p["B"]) ** p["C"]) for x in (0, 1))
    assert (at_1, at_0) == pytest.approx((said["odds_at_1"], at_1 ** said["infant_exponent"]))

    assert typical("gompertz").hazard(80) == pytest.approx(at("gompertz")[1]["rate_at_80"])


def test_a_misspelt_law_gets_a_suggestion():
    with pytest.raises(bm.SpecificationError, match="Did you mean 'gompertz'"):
        bm.MortalityLaw("gomperts")
