import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from bayesmort.reporting import plots
from bayesmort.reporting.html import Link, Report, Section, render_report, write_report

MARKUP = '<b id="x">{{ 7 * 7 }} & $_$\x07'


def page_of(*blocks):
    return render_report(Report("Title", "Answer", sections=[Section("Part", blocks)]))


def cells_of(frame):
    return re.findall(r"<td[^>]*>(.*?)</td>", page_of(frame))


def test_text_stays_text_everywhere():
    table = pd.DataFrame({MARKUP: [MARKUP]})
    blocks = [MARKUP, table, Link(MARKUP, "a.html")]
    page = render_report(Report(MARKUP, MARKUP, [MARKUP], [Section(MARKUP, blocks)]))
    assert "<b id" not in page
    assert page.count("&lt;b id=&#34;x&#34;&gt;{{ 7 * 7 }} &amp;") == 10


def test_a_figure_is_valid_svg_with_its_labels_as_text():
    page = page_of(
        plots.caterpillar([MARKUP, "東京"], [1, 2], [0, 1], [2, 3], title='"Costs" in $')
    )
    drawing = ElementTree.fromstring(base64.b64decode(re.search('base64,(.*?)"', page)[1]))
    assert {MARKUP[:-1], "東京"} <= set(drawing.itertext())
    assert 'alt="&#34;Costs&#34; in $"' in page


@pytest.mark.parametrize(
    ("path", "address"),
    [("men/a b#1.html", "men/a%20b%231.html"), ("javascript:x", "javascript%3Ax"), ("//x", "x")],
)
def test_a_link_leads_to_a_file_beside_the_page(path, address):
    assert f'<a href="{address}">more</a>' in page_of(Link("more", path))


@pytest.mark.parametrize(
    ("columns", "shown"),
    [
        ({"median": [81.934], "lower": [81.81], "upper": [82.05]}, ["81.93", "81.81", "82.05"]),
        ({"aic": [33570.17, 33570.62]}, ["33,570.2", "33,570.6"]),
        ({"year": [2012], "deaths": [25000.0]}, ["2012", "25,000"]),
        (
            {"r_hat": [0.99964, 1.00012], "ess_bulk": [3467.2, 90.4]},
            ["1.000", "3,467", "1.000", "90"],
        ),
        ({"ratio": [np.nan, np.inf, 0.0]}, ["–", "∞", "0"]),
        ({"rate": [0.0000123, 0.5]}, ["0.0000123", "0.500"]),
        ({"median": [2e-6], "upper": [0.563]}, ["2.0e-06", "0.563"]),
        ({"median": [9.321, 20.12, 21.23]}, ["9.3", "20.1", "21.2"]),
        ({"ok": [True], "note": [None]}, ["yes", "–"]),
    ],
)
def test_numbers_are_rounded_for_reading(columns, shown):
    assert cells_of(pd.DataFrame(columns)) == shown


def test_a_named_index_is_shown_and_a_long_table_is_folded():
    assert cells_of(pd.DataFrame({"n": [3]}, pd.Index(["a"], name="model"))) == ["a", "3"]
    assert "<details>" not in page_of(pd.DataFrame({"n": range(25)}))
    assert "Table of 26 rows" in page_of(pd.DataFrame({"n": range(26)}))


def test_each_quantity_has_a_title_with_units_and_only_its_own_columns():
    table = pd.DataFrame(
        {
            "quantity": ["sii", "sii", "life_expectancy", "life_expectancy"],
            "my_group": ["a", "b", None, None],
            "age": [None, None, 0, 65],
            "median": 1.0,
        }
    )
    table.attrs["units"] = "per 1,000"
    assert re.findall(r"<(?:h3|th [^>]*)>(.*?)<", page_of(table)) == [
        *("Slope index of inequality, SII (per 1,000)", "my_group", "estimate"),
        *("Life expectancy (years)", "age", "estimate"),
    ]


def test_alerts_come_before_the_answer():
    page = render_report(Report("Title", "The answer.", ["A failure."]))
    assert page.index("A failure.") < page.index("The answer.")
    assert 'role="alert"' not in page_of()


def test_a_failure_leaves_the_earlier_report(tmp_path):
    path = write_report(Report("First", "Answer"), tmp_path / "report.html")
    with pytest.raises(AttributeError):
        write_report(Report("Second", "Answer", sections=[Section("Part", [object()])]), path)
    assert "First" in path.read_text("utf-8")
    assert list(tmp_path.iterdir()) == [path]
