"""What the report says about an excess-fraction fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.checks import Check
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.families.excess.doubts import TRY_FLEXIBLE
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.excess.fit import ExcessFractionFit

_ASSUMPTIONS = {
    "geometric": "The model takes the true risks to form an even ladder, each a fixed multiple of "
    "the one below, with the groups in an unknown order.",
    "lognormal": "The model takes the true risks to follow a bell curve on the log scale.",
    "flexible": "The model lets the data choose among an even spread of true risks, a bell curve, "
    "a few groups that stand apart, and no inequality at all.",
}
_MOST_IN_HEAT_MAP = 200


def answer(fit: "ExcessFractionFit") -> str:
    """The result in a plain sentence."""
    reference, groups = fit.model.reference, fit.data.sizes["group"]
    fraction, cases = fit.excess_fraction(), float(f"{float(fit.excess_cases().median()):.2g}")
    whose = "the lowest" if reference is None else reference
    condition = f"if all {groups:,} groups had the true risk of {whose}"
    if cases < 0:
        return (
            f"There would be about {-cases:,.0f} more cases {condition}: the excess fraction is "
            f"{_percent(fraction)}."
        )
    return (
        f"An estimated {_percent(fraction)} of the cases, or about {cases:,.0f}, would not have "
        f"occurred {condition}."
    )


def sections(fit: "ExcessFractionFit") -> list[Section]:
    """The model's own part of the report."""
    return [_overview(fit), _risks(fit), _ranking(fit)]


def comparison_notes(fit: "ExcessFractionFit", check: Check) -> list[str]:
    """Why the naive, Monte Carlo and posterior estimates differ."""
    if fit.model.reference is not None:
        return [
            "The reference group was chosen beforehand, so its observed rate is not low by "
            "selection, and the exact estimate uses it as it is. The posterior differs only "
            "through the priors, which matters when the group has few cases."
        ]
    lowest = fit.smr().sort_values("smr").iloc[0]
    notes = [
        f"The naive estimate takes the lowest observed ratio at face value: {lowest['group']}, "
        f"with {lowest['observed']:,.0f} cases where {lowest['expected']:,.1f} were expected. The "
        "lowest of many ratios is usually low partly by luck, so this tends to overstate the "
        "excess fraction, most of all when groups are small.",
        "The Monte Carlo estimate (Hannerz 2023) asks how steep an even ladder of risks must be "
        "to scatter the counts as widely as they are scattered. It allows for luck, but uses one "
        "summary of the data, the chi-square, and not which groups are high or low.",
        f"The posterior uses every group's count. {_ASSUMPTIONS[fit.model.risks]}",
    ]
    if fit.model.risks != "geometric":
        notes.append(
            f"The {fit.model.risks}, geometric and Monte Carlo estimates differ because the excess "
            "fraction depends on the lowest true risk: the geometric posterior and the Monte Carlo "
            "estimate both take it to be the bottom rung of an even ladder, fitted to the bulk of "
            f"the groups or to their whole scatter, while the {fit.model.risks} model lets the "
            "lowest group lie as far below the rest as its own count shows."
        )
    elif check.ok:
        notes.append(
            "The Monte Carlo estimate assumes the same ladder, and the model check finds nothing "
            f"against it. With small groups the check has little power; {TRY_FLEXIBLE} shows how "
            "much rests on the assumption."
        )
    else:
        worst = check.worst.iloc[0]
        notes.append(
            f"These data do not form such a ladder: {worst['group']} lies "
            f"{abs(worst['residual']):.1f} standard deviations "
            f"{'below' if worst['residual'] < 0 else 'above'} the rung it is given. The posterior "
            "fits the ladder to the bulk of the groups, while the Monte Carlo estimate stretches "
            "it to match the whole scatter, so they can differ for a real reason, and neither "
            f"interval is dependable. Fit {TRY_FLEXIBLE}, which lets a group stand apart."
        )
    return notes


def _percent(draws: xr.DataArray) -> str:
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    style = "z.0%" if high - low > 0.03 else "z.1%"
    return f"{middle:{style}} (95% interval {low:{style}} to {high:{style}})"


def _overview(fit: "ExcessFractionFit") -> Section:
    low, middle, high = np.quantile(fit.risk_ratio(), [0.025, 0.5, 0.975])
    text = (
        f"The highest true risk is {middle:.2f} times the lowest (95% interval {low:.2f} to "
        f"{high:.2f}). {_ASSUMPTIONS[fit.model.risks]}"
    )
    if fit.model.risks == "flexible" and fit.model.reference is None:
        equal = float((fit.risk_ratio() == 1).mean())
        chance = f"{equal:.0%}" if equal >= 0.01 else "below 1%"
        text += f" The probability that all groups have the same risk is {chance}."
    caution = (
        "The excess fraction measures inequality. It is the share of cases that could be "
        "prevented only if belonging to a group is what causes the differences."
    )
    return Section("The excess fraction", [text, fit.plot_kinds()["estimates"](), caution])


def _risks(fit: "ExcessFractionFit") -> Section:
    draw, observed, risks = fit.plot_kinds(), fit.smr(), intervals(fit.relative_risks())
    table = pd.DataFrame(
        {
            "group": observed["group"],
            "observed": observed["observed"],
            "expected": observed["expected"],
            "SMR (exact 95%)": _with_limits(observed["smr"], observed["lower"], observed["upper"]),
            "true risk (95%)": _with_limits(risks["median"], risks["lower"], risks["upper"]),
            "excess cases": fit.excess_cases(by_group=True).median(SAMPLE_DIMS).round(),
        }
    )
    shrinkage = (
        "Each group's true risk is estimated from its own count and from the spread among all "
        "groups. A small group is drawn towards the middle, as its count says little."
    )
    blocks = [shrinkage, draw["caterpillar"](), table.iloc[np.argsort(risks["median"].to_numpy())]]
    if observed["observed"].sum() > 0:
        chance = "If all groups had the same risk, 95% of these points would lie inside the dashes."
        blocks += [chance, draw["funnel"]()]
    return Section("Risk in each group", blocks)


def _with_limits(*columns: pd.Series | xr.DataArray) -> list[str | None]:
    rows = zip(*(each.to_numpy() for each in columns), strict=True)
    return [None if np.isnan(row[0]) else "{:.2f} ({:.2f}–{:.2f})".format(*row) for row in rows]


def _ranking(fit: "ExcessFractionFit") -> Section:
    ranks, groups = fit.ranks(), fit.data.sizes["group"]
    candidates = []
    for end, rank in (("lowest", 1), ("highest", groups)):
        chances = (ranks == rank).mean(SAMPLE_DIMS).to_series().nlargest(3)
        candidates += [(end, group, chance) for group, chance in chances.items() if chance > 0]
    table = pd.DataFrame(candidates, columns=["true risk", "group", "probability"])
    text = "The order of the groups is uncertain. These are the most likely to be at either end."
    figures = [fit.plot_kinds()["ranks"]()] if groups <= _MOST_IN_HEAT_MAP else []
    return Section("Ranking", [text, table, *figures])


def adjustment(explained: xr.Dataset, credit: float) -> Section:
    """What a further adjustment explains; `credit` is the chance that it is the better guide."""
    result = (
        "Without the further adjustment, the same true case numbers give an excess fraction of "
        f"{_percent(explained['unadjusted_fraction'])}. The adjustment explains "
        f"{_percent(explained['share_explained'])} of that."
    )
    if credit < 0.5:
        result += (
            " The counts lie no nearer to the adjusted expected cases than to the unadjusted "
            "ones, so they give no sign that the added factor matters."
        )
    assumption = (
        "This is a share caused by the added factor only if that factor affects the risk in the "
        "same proportion in every group, is measured without error, and is not itself a result "
        "of being in the group. The interval holds the chance in the counts; it treats both sets "
        "of expected cases as known, and the shape of the risks as right. The shape matters: a "
        "ladder, like the Monte Carlo estimate, credits the factor with any narrowing of the "
        "scatter, and the other shapes only with what it does to the lowest groups."
    )
    return Section("What the further adjustment explains", [result, assumption])
