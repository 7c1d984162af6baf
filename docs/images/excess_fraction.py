"""Remake excess-fraction.png, the README's figure: python docs/images/excess_fraction.py."""

from pathlib import Path

import numpy as np

import bayesmort as bm
from bayesmort.reporting.style import GREY, INK, PALETTE, add_legend, label_axes, new_figure

NAMED = {"Agriculture": (0, 82), "Transport of passengers": (-24, 30)}

fit = bm.ExcessFraction("industry", risks="flexible").fit(
    bm.datasets.load("denmark_ihd"), columns={"expected": "expected_age_sex"}, random_seed=1
)
risks = bm.summarize(fit.relative_risks()).merge(fit.smr()[["group", "smr"]])
risks = risks.sort_values("median", ignore_index=True)
low, middle, high = np.quantile(fit.excess_fraction(), [0.025, 0.5, 0.975])

figure, axes = new_figure(3.5, title="Heart disease in 57 Danish industries, 1994–1999")
axes.axhline(1, color=GREY, lw=0.8, ls="--")
axes.vlines(risks.index, risks["lower"], risks["upper"], color=PALETTE[0], alpha=0.35, lw=4)
axes.plot(risks["median"], "o", color=PALETTE[0], ms=4, label="True risk, with its 95% interval")
axes.plot(risks["smr"], "x", color=PALETTE[1], ms=4, label="Observed / expected cases")
for name, offset in NAMED.items():
    place = risks.index[risks["group"] == name].item()
    axes.annotate(
        name,
        (place, risks["median"][place]),
        offset,
        textcoords="offset points",
        ha="right" if offset[0] < 0 else "left",
        size=8.5,
        color=INK,
        arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.7, "relpos": (offset[0] < 0, 0)},
    )
answer = (
    f"At the lowest true risk, {middle:.0%} of the cases would not occur\n"
    f"(95% interval {low:.0%} to {high:.0%}, flexible risks)"
)
axes.text(0.99, 0.04, answer, transform=axes.transAxes, ha="right", size=9.5, color=INK)
axes.grid(False)
axes.set(xticks=[], xlim=(-1, len(risks)))
label_axes(axes, "Industries, from the lowest risk to the highest", "Relative risk")
add_legend(axes, loc="upper left")
figure.savefig(Path(__file__).with_name("excess-fraction.png"), dpi=150)
