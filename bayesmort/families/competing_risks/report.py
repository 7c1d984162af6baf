"""The plots and report sections of a competing-risks fit. They show aggregates, never records."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.data.frames import counted, list_some
from bayesmort.families.competing_risks.classical import tabulate
from bayesmort.families.competing_risks.cohort import describe_profile
from bayesmort.families.competing_risks.tail import band_edges
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.families.competing_risks.fit import CompetingRisksFit

SURE = 0.95
_MOST_NAMED_IN_ANSWER = 3
_MOST_PAIRS_IN_ANSWER = 2
_LAST_PLOTTED_AGE = 100.0


def answer(fit: "CompetingRisksFit") -> str:
    """State the size of the study, the clearest effect, and any effects of opposite sign."""
    people, deaths = fit.data.attrs["people"], int(fit.data["deaths"].sum())
    opening = f"Of {people:,} people, {deaths:,} died during follow-up."
    if not fit.data.sizes["term"]:
        return opening
    draws = fit.coefficients()
    clarity = (abs(draws.mean(SAMPLE_DIMS)) / draws.std(SAMPLE_DIMS).clip(1e-300)).to_series()
    cause, term = clarity.idxmax()
    ratio = intervals(fit.hazard_ratios().sel(cause=cause, term=term))
    which = f" for death from “{cause}”" if fit.data.sizes["cause"] > 1 else ""
    sentences = [
        opening,
        f"The clearest association is that of {term}, with a hazard ratio{which} of "
        f"{ratio['median']:.3g} (95% interval {ratio['lower']:.3g} to {ratio['upper']:.3g}).",
    ]
    if which:
        pairs = fit.compare_causes().sort_values("p_opposite", ascending=False, kind="stable")
        pairs = pairs[pairs["p_opposite"] >= SURE].drop_duplicates("term")
        opposite: dict[tuple[str, str], list[str]] = {}
        for row in pairs.itertuples():
            up, down = (row.first, row.second) if row.difference > 0 else (row.second, row.first)
            opposite.setdefault((up, down), []).append(row.term)
        for (up, down), terms in list(opposite.items())[:_MOST_PAIRS_IN_ANSWER]:
            sentences.append(
                f"With a probability of {SURE:.0%} or more, deaths from “{up}” rise and deaths "
                f"from “{down}” fall with {list_some(terms, _MOST_NAMED_IN_ANSWER)}."
            )
    return " ".join(sentences)


def plots(fit: "CompetingRisksFit") -> dict[str, Callable[[], "Figure"]]:
    """List the figures by kind."""
    kinds = {"forest": _forest} if fit.data.sizes["term"] else {}
    kinds |= {"incidence": _incidence, "baseline": _baseline, "aalen_johansen": _aalen_johansen}
    if fit.data.sizes["term"]:
        kinds["life_expectancy"] = _life_expectancy
    return {kind: partial(draw, fit) for kind, draw in kinds.items()}


def sections(fit: "CompetingRisksFit") -> list[Section]:
    """Write the model's part of the report."""
    deaths = fit.data["deaths"].swap_dims(age="age_label").to_pandas().T.astype(int)
    years = fit.data["person_years"].to_numpy()
    counts = pd.DataFrame({"ages": deaths.index, "person-years": years})
    counts = pd.concat([counts, deaths.add_prefix("deaths: ").reset_index(drop=True)], axis=1)
    check = (
        "The steps are Aalen-Johansen estimates, which assume no model. The lines are what the "
        "maximum-likelihood fit implies for the same people at risk. A line that leaves its band "
        "points to age bands that are too wide, or to effects that change with age."
    )
    return [
        *([_effects_section(fit)] if fit.data.sizes["term"] else []),
        _life_section(fit),
        Section("Deaths and the baseline hazard", [_baseline(fit), counts]),
        Section("Against the model-free incidence", [check, _aalen_johansen(fit)]),
    ]


def _effects_section(fit: "CompetingRisksFit") -> Section:
    levels = fit.data.attrs["design"].get("levels", {})
    references = describe_profile({label: each[0] for label, each in levels.items()})
    meaning = (
        "A hazard ratio compares the death rates of people who differ by one unit of a term and "
        "are alike in the others. It is an association, not proof of a cause."
        + (f" The reference levels are {references}." if references else "")
    )
    table = fit.summary().query("quantity == 'hazard_ratios'")
    blocks = [meaning, _forest(fit), table[["cause", "term", "median", "lower", "upper"]]]
    if fit.data.sizes["cause"] > 1:
        blocks += [
            "The next table compares each term's coefficients for two causes. p_greater is the "
            "probability that the first is greater, p_differs that they are more than 0.1 apart, "
            "and p_opposite that they have opposite signs.",
            fit.compare_causes(),
        ]
    return Section("Hazard ratios by cause", blocks)


def _life_section(fit: "CompetingRisksFit") -> Section:
    age, person, title = _first_age(fit), fit._standard_person, "Remaining life"
    tail = _usable_tail(fit)
    table = fit.life_expectancy_table(age, tail=tail)
    who = f"The standard person has {describe_profile(person)}. " if person else ""
    blocks = [
        f"{who}The table gives the years of life left at age {age:g}, with 95% intervals. "
        f"{table.attrs['closing']} The intervals do not allow for that assumption being wrong.",
        _in_words(table),
    ]
    if len(table) > 1:
        blocks.append(_differences(table, age))
    until = max(85.0, age + 10)
    lost = {"standard person": fit.years_lost(age, person, until=until, tail=tail)}
    if person and fit._cohort.has_records:
        mean = intervals(fit.life_expectancy(age, tail=tail))
        blocks.append(
            f"Averaged over the cohort's {counted(fit.data.attrs['people'], 'member')}, life "
            f"expectancy at {age:g} is {mean['median']:.1f} years ({mean['lower']:.1f} to "
            f"{mean['upper']:.1f})."
        )
        lost["cohort average"] = fit.years_lost(age, until=until, tail=tail)
    frames = {whose: intervals(draws).to_dataframe() for whose, draws in lost.items()}
    blocks += [
        _incidence(fit),
        f"Years of life lost to each cause between ages {age:g} and {until:g}:",
        pd.concat(frames, names=["profile"]).reset_index(),
    ]
    return Section(title, blocks)


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    """Put each estimate and its interval in one cell, so that the table fits the page."""
    rows = [
        {
            "profile": row.profile,
            "years left": f"{row.life_expectancy:.1f} ({row.lower:.1f} to {row.upper:.1f})",
            "difference": f"{row.difference:+.1f} ({row.difference_lower:+.1f} to "
            f"{row.difference_upper:+.1f})",
            "chance of a longer life": row.p_longer,
        }
        for row in table.itertuples()
    ]
    rows[0]["difference"] = ""
    return pd.DataFrame(rows)


def _first_age(fit: "CompetingRisksFit") -> float:
    return float(fit.data["age"][0])


def _usable_tail(fit: "CompetingRisksFit") -> str:
    """A single band has no slope to carry on."""
    return fit.model.tail if fit.data.sizes["age"] > 1 else "constant"


def _forest(fit: "CompetingRisksFit") -> "Figure":
    from bayesmort.reporting.plots import caterpillar
    from bayesmort.reporting.style import log_scale, new_panels

    ratios = intervals(fit.hazard_ratios()).where(fit.data["included"])
    causes, terms = ratios["cause"].to_numpy(), ratios["term"].to_numpy()
    height = 1.3 + 0.22 * min(len(terms), 60)
    figure, panels = new_panels(len(causes), 3, height=height, title="Hazard ratios", sharey=True)
    for axes, cause in zip(panels, causes, strict=True):
        limits = (ratios[name].sel(cause=cause) for name in ("median", "lower", "upper"))
        caterpillar(terms, *limits, reference=1, sort=False, title=cause, ax=axes)
    # One scale for all the causes, so that effects can be compared by eye.
    span = (min(float(ratios["lower"].min()), 1) / 1.1, max(float(ratios["upper"].max()), 1) * 1.1)
    for axes in panels:
        axes.set_xlim(span)
        log_scale(axes, "x")
        if span[1] > 12 * span[0]:
            powers = np.arange(np.ceil(np.log(span[0]) / np.log(4)), np.log(span[1]) / np.log(4))
            ticks = 4 ** powers[powers % np.ceil(len(powers) / 4) == 0]
            axes.set_xticks(ticks, [f"{x:g}" if x >= 1 else f"1/{1 / x:g}" for x in ticks])
    return figure


def _incidence(fit: "CompetingRisksFit") -> "Figure":
    from bayesmort.reporting.plots import stacked
    from bayesmort.reporting.style import INK, new_figure

    age, oldest, tail = _first_age(fit), fit.data.attrs["oldest_age"], _usable_tail(fit)
    ages = np.linspace(age, max(oldest, min(_LAST_PLOTTED_AGE, oldest + 25)), 101)
    draws = fit.cumulative_incidence(fit._standard_person, ages, tail=tail)
    figure, axes = new_figure(title=f"Causes of death of the standard person, from age {age:g}")
    means = draws.mean(SAMPLE_DIMS).to_pandas().T
    stacked(means, xlabel="Age", ylabel="Probability of having died", ax=axes)
    if ages[-1] > oldest:
        axes.axvline(oldest, color=INK, lw=1, ls="--")
        note = f"data end; {tail.capitalize()} tail follows  "
        axes.text(oldest, 0.98, note, ha="right", va="top", transform=axes.get_xaxis_transform())
    return figure


def _baseline(fit: "CompetingRisksFit") -> "Figure":
    from bayesmort.reporting.plots import band
    from bayesmort.reporting.style import new_figure

    hazards = np.exp(fit._all_hazards[0])
    limits = intervals(fit._labelled(hazards, cause=fit.data["cause"], age=fit.data["age"]))
    steps = np.repeat(band_edges(fit.data), 2)[1:-1]
    figure, axes = new_figure(title="Hazards at the cohort's mean covariates")
    for series, cause in enumerate(limits["cause"].to_numpy()):
        lines = (np.repeat(each.to_numpy(), 2) for each in limits.sel(cause=cause).values())
        labels = {"label": cause, "xlabel": "Age", "ylabel": "Deaths per person-year"}
        band(steps, *lines, series=series, log=True, ax=axes, **labels)
    return figure


def _aalen_johansen(fit: "CompetingRisksFit") -> "Figure":
    from bayesmort.reporting.style import add_legend, colour, label_axes, new_panels

    table = tabulate(fit.data).aalen_johansen
    if table["group"].nunique() > 1:
        table = table[table["group"] != "everyone"]
    title = "Aalen-Johansen estimates (steps) and the model (lines)"
    figure, panels = new_panels(fit.data.sizes["cause"], 3, height=3.2, title=title)
    for axes, (cause, rows) in zip(panels, table.groupby("cause", sort=False), strict=True):
        for series, (group, curve) in enumerate(rows.groupby("group", sort=False)):
            age, shade = curve["age"], colour(series)
            axes.fill_between(age, curve["lower"], curve["upper"], color=shade, alpha=0.2, lw=0)
            axes.step(age, curve["estimate"], where="mid", color=shade, lw=0.8)
            axes.plot(age, curve["fitted"], color=shade, lw=1.6, label=group)
        label_axes(axes, "Age", "Cumulative incidence" if axes is panels[0] else "", cause)
    add_legend(panels[0])
    return figure


def _life_expectancy(fit: "CompetingRisksFit") -> "Figure":
    age = _first_age(fit)
    return _differences(fit.life_expectancy_table(age, tail=_usable_tail(fit)), age)


def _differences(table: pd.DataFrame, age: float) -> "Figure":
    from bayesmort.reporting.plots import caterpillar

    standard, rows = table.iloc[0], table.iloc[1:]
    return caterpillar(
        rows["profile"],
        rows["difference"],
        rows["difference_lower"],
        rows["difference_upper"],
        reference=0,
        sort=False,
        xlabel=f"Years more than the standard person's {standard['life_expectancy']:.1f} "
        f"({standard['tail'].capitalize()} tail)",
        title=f"Life expectancy at {age:g}, by change to the standard person",
    )
