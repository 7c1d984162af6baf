"""The report of a competing-risks fit. It shows aggregates, never records."""

from typing import TYPE_CHECKING

import pandas as pd

from bayesmort.core.plots import PlotKinds
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.data.frames import counted, list_some
from bayesmort.families.competing_risks.cohort import Cohort, describe_profile
from bayesmort.families.competing_risks.sampled import is_sampled
from bayesmort.families.competing_risks.tail import usable_tail
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.competing_risks.fit import CompetingRisksFit

SURE = 0.95
_MOST_NAMED_IN_ANSWER = 3
_MOST_PAIRS_IN_ANSWER = 2


def answer(fit: "CompetingRisksFit") -> str:
    """State the size of the study, the clearest effect, and any effects of opposite sign."""
    people = fit.data.attrs["people"]
    deaths = int(fit.data.attrs.get("deaths_seen", fit.data["deaths"].sum()))
    opening = f"Of {people:,} people, {deaths:,} died during follow-up."
    if is_sampled(fit.data):
        opening += " They are a sample, weighted to stand for their population."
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


def sections(fit: "CompetingRisksFit", cohort: Cohort, plots: PlotKinds) -> list[Section]:
    """Write the model's part of the report."""
    unit = fit.data.attrs.get("sampling_unit", 1)
    deaths = (unit * fit.data["deaths"]).swap_dims(age="age_label").to_pandas().T
    deaths, years = deaths.round().astype(int), unit * fit.data["person_years"].to_numpy()
    counts = pd.DataFrame({"ages": deaths.index, "person-years": years})
    counts = pd.concat([counts, deaths.add_prefix("deaths: ").reset_index(drop=True)], axis=1)
    if is_sampled(fit.data):
        counts = counts.add_prefix("weighted ").rename(columns={"weighted ages": "ages"})
    check = (
        "The steps are Aalen-Johansen estimates, which assume no model. The lines are what the "
        "maximum-likelihood fit implies for the same people at risk. A line that leaves its band "
        "points to age bands that are too wide, or to effects that change with age."
    )
    return [
        *([_effects_section(fit, plots)] if fit.data.sizes["term"] else []),
        _life_section(fit, cohort, plots),
        Section("Deaths and the baseline hazard", [plots["baseline"](), counts]),
        Section("Against the model-free incidence", [check, plots["aalen_johansen"]()]),
    ]


def _effects_section(fit: "CompetingRisksFit", plots: PlotKinds) -> Section:
    levels = fit.data.attrs["design"].get("levels", {})
    references = describe_profile({label: each[0] for label, each in levels.items()})
    meaning = (
        "A hazard ratio compares the death rates of people who differ by one unit of a term and "
        "are alike in the others. It is an association, not proof of a cause."
        + (f" The reference levels are {references}." if references else "")
    )
    table = fit.summary().query("quantity == 'hazard_ratios'")
    blocks = [
        meaning,
        plots["forest"](),
        table[["quantity", "cause", "term", "median", "lower", "upper"]],
    ]
    if fit.data.sizes["cause"] > 1:
        blocks += [
            "Does a term do the same to two causes? In the figures below, the log hazard ratios "
            "count as differing if they are more than 0.1 apart, which is about 10% in the ratios.",
            _between_causes(fit.compare_causes()),
        ]
    return Section("Hazard ratios by cause", blocks)


def _between_causes(pairs: pd.DataFrame) -> pd.DataFrame:
    """Give each pair of causes a table of its own, which is narrow enough for the page."""
    titles = [
        f"Log hazard ratio for “{x.first}” less that for “{x.second}”" for x in pairs.itertuples()
    ]
    table = pairs.drop(columns=["first", "second"]).rename(columns={"difference": "estimate"})
    return table.assign(quantity=titles)


def _life_section(fit: "CompetingRisksFit", cohort: Cohort, plots: PlotKinds) -> Section:
    age, person = float(fit.data["age"][0]), cohort.completed(fit.model.standard_person)
    tail = usable_tail(fit.data, fit.model.tail)
    table = fit.life_expectancy_table(age, tail=tail)
    who = f"The standard person has {describe_profile(person)}. " if person else ""
    blocks = [
        f"{who}The table gives the years of life left at age {age:g}, with 95% intervals. "
        f"{table.attrs['closing']} The intervals do not allow for that assumption being wrong.",
        _in_words(table),
    ]
    if len(table) > 1:
        blocks.append(plots["life_expectancy"](table=table))
    until = max(85.0, age + 10)
    lost = {"standard person": fit.years_lost(age, person, until=until, tail=tail)}
    if person and cohort.has_records:
        mean = intervals(fit.life_expectancy(age, tail=tail))
        blocks.append(
            f"Averaged over the cohort's {counted(fit.data.attrs['people'], 'member')}, life "
            f"expectancy at {age:g} is {mean['median']:.1f} years ({mean['lower']:.1f} to "
            f"{mean['upper']:.1f})."
        )
        lost["cohort average"] = fit.years_lost(age, until=until, tail=tail)
    frames = {whose: intervals(draws).to_dataframe() for whose, draws in lost.items()}
    blocks += [
        plots["incidence"](),
        f"Years of life lost to each cause between ages {age:g} and {until:g}:",
        pd.concat(frames, names=["profile"]).reset_index(),
    ]
    return Section("Remaining life", blocks)


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    """Put each estimate and its interval in one cell, so that the table fits the page."""
    rows = [
        {
            "profile": row.profile,
            "years left": f"{row.life_expectancy:.1f} ({row.lower:.1f} to {row.upper:.1f})",
            "difference (years)": f"{row.difference:+z.1f} ({row.difference_lower:+z.1f} to "
            f"{row.difference_upper:+z.1f})",
            "chance that it is longer": row.p_longer,
        }
        for row in table.itertuples()
    ]
    rows[0]["difference (years)"] = ""
    return pd.DataFrame(rows)
