"""The words in which the library's names are shown. Frames and files keep the names."""

from collections.abc import Hashable, Mapping, Sequence

_QUANTITIES = {
    "life_expectancy": "Life expectancy (years)",
    "life_expectancy_gap": "Gap in life expectancy (years)",
    "life_expectancy_sii": "Gap in life expectancy between the ends of the scale (years)",
    "excess_fraction": "Excess fraction (share of the total)",
    "excess_cases": "Excess cases (number)",
    "risk_ratio": "Highest true risk over the lowest",
    "relative_risks": "Relative risk",
    "share_explained": "Share that the adjustment explains",
    "standardised_rate": "Standardised death rate",
    "rii": "Relative index of inequality, RII (ratio)",
    "sii": "Slope index of inequality, SII",
    "rii_ratio": "Change in the RII (last period over first)",
    "sii_difference": "Change in the SII",
    "cause_shares": "Each cause's share of the SII",
    "hazard_ratios": "Hazard ratio",
    "baseline": "Baseline hazard (deaths per person-year)",
    "baseline_deaths": "Expected deaths (number)",
    "excess_deaths": "Excess deaths (number)",
    "p_score": "P-score (excess in % of expected deaths)",
}
_IN_THE_TABLES_UNITS = ("sii", "sii_difference")
_PARAMETERS = {
    "departure_scale": "size of the departure, in log rates",
    "group_departure_scale": "size of each group's own departure",
    "departure_length": "years of age over which it bends",
    "departure_stage_scale": "size of its shifts by stage of life",
    "dispersion": "scatter of the rates beyond chance",
    "theta0_sigma": "spread of the groups' levels",
    "drift": "mean yearly change of the main index",
}
_PARAMETER_ENDINGS = {
    "_step_sd": "size of the lasting yearly steps",
    "_shock_sd": "size of the passing shocks",
    "_drift_sd": "how fast the yearly change itself changes",
    "_rho": "share of a deviation left a year later",
    "_roughness": "weight of the finer shapes in age",
    "_trend": "underlying yearly change",
}
_LIMITS = {"lower": "lower 95%", "upper": "upper 95%"}
_HEADINGS = {
    **_LIMITS,
    "r_hat": "R-hat",
    "ess_bulk": "ESS",
    "check": "model check",
    "passed_check": "passed check",
    "classical_lower": "classical lower",
    "classical_upper": "classical upper",
    "classical_method": "classical method",
    "probability_longer": "chance that it is longer",
    "arguments": "with",
    "p_value": "p-value",
    "residual": "residual (standard deviations)",
}
# What a column holds depends on its table, which is known here by a column that only it has.
_HEADINGS_BESIDE = {
    "mse": {
        "mse": "mean squared error",
        "bias": "bias (years)",
        "width": "interval (years)",
        "death_coverage": "coverage of deaths",
        "log_score": "log score",
        "weight": "weight in the stack",
    },
    "elpd": {
        "se": "its standard error",
        "elpd_diff": "shortfall from the best",
        "dse": "shortfall's standard error",
        "p": "effective parameters",
        "unreliable": "unreliable cells",
        "max_pareto_k": "highest Pareto k",
    },
    "minus_2_log_likelihood": {
        "minus_2_log_likelihood": "-2 log likelihood",
        "aic": "AIC",
        "statistic": "chi-square",
        "df": "degrees of freedom",
        "elpd_loo": "elpd",
        "loo_rank": "rank by elpd",
    },
    "diagnosis": {"prior": "moved by the priors", "likelihood": "moved by the data"},
    "p_opposite": {
        "p_greater": "chance above 0",
        "p_differs": "chance that they differ",
        "p_opposite": "chance of opposite signs",
    },
    "p_longer": {
        "life_expectancy": "years left",
        "difference": "difference (years)",
        "difference_lower": "its lower",
        "difference_upper": "its upper",
        "p_longer": "chance that it is longer",
    },
    "p_score": {
        "observed": "observed deaths",
        "p_score": "excess (%)",
        "classical": "classical excess",
    },
    "raw_qx": {
        "raw_qx": "raw qx",
        "qx_lower": "qx lower",
        "qx_upper": "qx upper",
        "ex_lower": "ex lower",
        "ex_upper": "ex upper",
    },
}


def quantity_in_words(name: str, attrs: Mapping[Hashable, object] | None = None) -> str:
    """Name a result with its units, which for a slope index are in its table's `attrs`."""
    words, units = _QUANTITIES.get(name, name), (attrs or {}).get("units")
    return f"{words} ({units})" if units and name in _IN_THE_TABLES_UNITS else words


def parameter_in_words(name: str) -> str:
    """Say what a parameter is, after the name by which its prior is set."""
    by_ending = (words for ending, words in _PARAMETER_ENDINGS.items() if name.endswith(ending))
    meaning = _PARAMETERS.get(name) or next(by_ending, None)
    return f"{name} ({meaning})" if meaning else name


def headings(columns: Sequence[str]) -> list[str]:
    """Name a table's columns for what they hold. A user's own columns keep their names."""
    known = _HEADINGS | ({} if {"mean", "estimate"} & {*columns} else {"median": "estimate"})
    for telltale, own in _HEADINGS_BESIDE.items():
        known |= own if telltale in columns else {}
    return [known.get(name, name) for name in columns]
