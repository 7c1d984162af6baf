"""The baselines: each family's likelihood as a competent user would write it in PyMC.

Each function adds its variables to the current model, and returns the quantity on which the two
posteriors are compared. Nothing here imports bayesmort. Levels start at the crude rates.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

# Hannerz's a0 to a5, c and alpha for Swedish men in 1982.
SWEDISH_MEN = (-4.63432, 0.208606, 0.00154406, 4.37222e-07, 5.47469, 144.189, 0.13876, 0.994153)


def grid(table, *keys):
    """Deaths and exposure with one axis for each key."""
    cells = table.set_index(list(keys))[["deaths", "exposure"]].to_xarray()
    return cells["deaths"].to_numpy(), cells["exposure"].to_numpy()


def observe(log_rates, deaths, exposure):
    pm.Poisson("deaths", exposure * pt.exp(log_rates), observed=deaths)
    return log_rates


def excess_lognormal(table):
    z = pm.Normal("z", shape=len(table))
    log_risk = pm.Normal("mu") + pm.HalfNormal("sigma", 0.5) * z
    expected = table["expected"].to_numpy()
    observe(log_risk, table["observed"].to_numpy(), expected)
    return log_risk - pt.log(pt.exp(log_risk) @ (expected / expected.sum()))


def female_log_odds(x):
    a0 = pm.Normal("a0", -4.5, 1.5)
    a1 = pm.LogNormal("a1", np.log(0.22), 0.7)
    a2 = pm.LogNormal("a2", np.log(1.3e-3), 0.4)
    a3 = pm.LogNormal("a3", np.log(5e-6), 2.5)
    c = pm.LogNormal("c", np.log(0.11), 0.25)
    return a0 - a1 / x + a2 * x**2 / 2 + a3 / c * pt.exp(c * x)


def yearly_log_rates(log_odds):
    return pt.log(pt.diff(pt.softplus(log_odds)))


def law(table):
    edges = np.arange(table["age"].min(), table["age"].max() + 2.0)
    return observe(yearly_log_rates(female_log_odds(edges)), *grid(table, "age"))


def relational_joint(table):
    deaths, exposure = grid(table, "group", "age")
    edges = np.arange(table["age"].min(), table["age"].max() + 2.0)
    theta0 = pm.ZeroSumNormal("theta0", 2.0, shape=len(deaths))
    return observe(yearly_log_rates(female_log_odds(edges) + theta0[:, None]), deaths, exposure)


def relational_fixed(table):
    deaths, exposure = grid(table, "group", "age")
    a0, a1, a2, a3, a4, a5, c, alpha = SWEDISH_MEN
    x = np.arange(35, 90.1, 2.5)
    theta0 = pm.Normal("theta0", 0, 2, shape=len(deaths))[:, None]
    theta2 = pm.Normal("theta2", 0, 0.3, shape=len(deaths))[:, None] * a2
    shared = (a2 + theta2) * x**2 / 2 + a3 / c * np.exp(c * x)
    alive = alpha * pt.sigmoid(-(a0 + theta0 - a1 / x + shared))
    alive += (1 - alpha) * pt.sigmoid(-(a4 - a5 / x + shared))
    start, middle, end = alive[:, :-1:2], alive[:, 1::2], alive[:, 2::2]
    return observe(pt.log((start - end) / (5 / 6 * (start + 4 * middle + end))), deaths, exposure)


def age_levels(deaths, exposure):
    crude = np.log(deaths.sum(axis=-2) / exposure.sum(axis=-2))
    return pm.Normal("alpha", -4.5, 3, shape=crude.shape, initval=crude)[..., None, :]


def common_trend(years, ages):
    beta = pm.Dirichlet("beta", np.ones(ages))
    drift, spread = pm.Normal("drift", 0, 0.03 * ages), pm.LogNormal("step_sd", -4.4, 0.7) * ages
    # Without a start of their own the steps inherit the drift's jitter, and chains get stuck.
    steps = pm.Normal(
        "steps", drift, spread, initval=np.full(years - 1, -0.015 * ages), shape=years - 1
    )
    walk = pt.concatenate([[0.0], steps.cumsum()])
    return pm.Deterministic("kappa", walk - walk.mean())[:, None] * beta


def autoregression(name, shape, unit):
    rho, spread = pm.Beta(f"{name}_rho", 6, 2), pm.LogNormal(f"{name}_sd", -4.4, 0.7) * unit
    first = pm.Normal.dist(0, spread / pt.sqrt(1 - rho**2))
    return pm.AR(name, rho[None], spread, init_dist=first, shape=shape, initval=np.zeros(shape))


def lee_carter(table):
    deaths, exposure = grid(table, "year", "age")
    return observe(age_levels(deaths, exposure) + common_trend(*deaths.shape), deaths, exposure)


def li_lee(table):
    deaths, exposure = grid(table, "group", "year", "age")
    groups, years, ages = deaths.shape
    order = np.arange(1, 7)
    cosines = np.cos(np.pi * np.outer(order, np.arange(ages) + 0.5) / ages) * np.sqrt(2)
    shared, own = pm.Normal("shared", 0, 0.5 / order), pm.Normal("own", shape=(groups, 6))
    beta = (1 + (shared + own * 0.1 / order) @ cosines) / ages
    paths = autoregression("kappa_group", (groups, years), ages)
    paths = paths - paths.mean(axis=1, keepdims=True)
    log_rates = age_levels(deaths, exposure) + common_trend(years, ages)
    log_rates += (paths - paths.mean(axis=0))[:, :, None] * beta[:, None, :]
    return observe(log_rates, deaths, exposure)


def renshaw_haberman(table):
    deaths, exposure = grid(table, "year", "age")
    years, ages = deaths.shape
    cohorts = years + ages - 1
    line = np.linalg.qr(np.vander(np.arange(cohorts), 2))[0]
    gamma = autoregression("gamma", (cohorts,), 1.0)
    gamma = gamma - line @ (line.T @ gamma)
    cohort = np.arange(years)[:, None] - np.arange(ages) + ages - 1
    log_rates = age_levels(deaths, exposure) + common_trend(years, ages) + gamma[cohort]
    return observe(log_rates, deaths, exposure)


def gradient(table):
    deaths, exposure = grid(table, "cause", "group", "age")
    causes, _, ages = deaths.shape
    share = exposure[0].sum(axis=1) / exposure[0].sum()
    rank = (share.cumsum() - share / 2 - 0.5)[:, None]
    crude = np.log((deaths.sum(axis=1) + 0.5) / exposure.sum(axis=1))
    level = pm.Normal("level", -5, 4, shape=crude.shape, initval=crude)
    steps = pm.Normal("steps", 0, 0.1 * np.sqrt(5), shape=(causes, ages - 1))
    walk = pt.concatenate([pt.zeros((causes, 1)), steps.cumsum(axis=1)], axis=1)
    slope = pm.Normal("gradient", 0, 1.5, shape=(causes, 1)) + walk - walk.mean(1, keepdims=True)
    bends = np.polynomial.legendre.legvander(2 * rank[:, 0], 3)[:, 2:]
    curve = pm.Normal("curvature", 0, 0.25, shape=(causes, 2)) @ bends.T
    sigma = pm.HalfNormal("sigma", 0.25, shape=(causes, 1, 1))
    departure = sigma * pm.Normal("z", shape=deaths.shape)
    log_rates = level[:, None] + slope[:, None] * rank + curve[..., None] + departure
    return observe(log_rates, deaths, exposure)


def competing_risks(people):
    edges = np.array([0, 55, 60, 65, 70, 200])
    entry, leaving = (people[[name]].to_numpy() for name in ("entry", "exit"))
    years = np.clip(leaving, edges[:-1], edges[1:]) - np.clip(entry, edges[:-1], edges[1:])
    person, band = np.nonzero(years)
    last = np.searchsorted(edges, leaving[person, 0]) - 1 == band
    events = pd.get_dummies(people["event"]).drop(columns="alive").to_numpy()
    deaths = events[person] * last[:, None].astype(int)
    terms = people[["married", "home_owner", "copenhagen", "income"]].to_numpy(float)
    beta = pm.Normal("beta", 0, 2.5, shape=(terms.shape[1], deaths.shape[1]))
    baseline = pm.Normal("baseline", -5, 3, shape=(len(edges) - 1, deaths.shape[1]))
    log_rates = baseline[band] + (terms - terms.mean(axis=0))[person] @ beta
    observe(log_rates, deaths, years[person, band][:, None])
    return beta.T
