import pandas as pd

import bayesmort as bm
from bayesmort.analysis.plan import Task
from bayesmort.analysis.results import Result
from bayesmort.cli.results import show
from bayesmort.reporting.html import Report


def shown(capsys, model, summary, tables):
    result = Result("test", Report("", "An answer."), summary, tables, True, True)
    show(Task("test", model, None), result, "stem")
    return capsys.readouterr().out


def test_many_causes_crowd_out_neither_the_total_nor_the_slope_index(capsys):
    causes = [*(f"cause {n}" for n in range(40)), "All causes"]
    rows = [(quantity, cause, 1.5) for quantity in ("rii", "sii") for cause in causes]
    summary = pd.DataFrame(rows, columns=["quantity", "cause", "median"])
    summary.attrs["units"] = "per 100 people"
    text = shown(capsys, bm.SocialGradient("group", [1, 2]), summary, {})
    assert text.count("All causes") == 2
    assert "SII (per 100 people)" in text
    assert text.count("Only 30 of 41 rows are shown. The file summary.csv has them all.") == 2


def test_every_group_comes_before_a_second_age_and_unprinted_tables_are_named(capsys):
    rows = [("life_expectancy", f"town {n}", age, 80.0 - age) for n in range(20) for age in (0, 65)]
    summary = pd.DataFrame([*rows, ("theta0", "town 1", None, 0.2)])
    summary.columns = ["quantity", "group", "age", "median"]
    text = shown(
        capsys, bm.Relational("group", "sweden_1982_male"), summary, {"life_table": summary}
    )
    assert text.count("town") == text.count("80.0") == 20
    assert "Only 20 of 40 rows" in text
    assert "theta0" not in text
    assert "Not shown here: stem.life_table.csv." in text
