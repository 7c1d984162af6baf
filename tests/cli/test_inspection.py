from pathlib import Path

import pytest

MESSY = """Deaths in Utopia

Område;Age group;Deaths;Population
Nørre;Under 65;30;20 000,5
Nørre;65+;50;4 000
Nørre;All ages;80;24 000,5
Søndre;Under 65;10;9 000
Søndre;65+;20;1 000
Utopia;Under 65;40;29 000,5
Utopia;65+;70;5 000
Source: made up
"""


def test_inspect_accounts_for_every_line(cli):
    Path("messy.csv").write_text(MESSY, encoding="cp1252")
    lines = [line.strip() for line in cli("inspect messy.csv").out.splitlines()]
    assert {
        "encoding: cp1252",
        "separator: semicolon",
        "header row: 3",
        "decimal mark: comma",
        "exposure: column 'Population', which sums to 68,001",
        "2 bands: 0-64, 65+",
        "område (3): 'Nørre', 'Søndre', 'Utopia'",
        "line 1: text above the header",
        "line 6: 'All ages' in column 'age' is a total of other rows",
        "line 11: text below the table",
    } <= set(lines)
    assert any(line.startswith("'Utopia' in column 'område' has as many") for line in lines)


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("age,deaths,population\n50,30000,100\n", "may be swapped"),
        ("age,deaths,population\n0-9,1,100\n5-14,1,100\n", "overlap"),
        ("age,deaths,people\n0,1,100\n", "--column exposure=NAME"),
        ("area,deaths,population\n[red]a\x07,1,100\n", "[red]a\\x07"),
    ],
)
def test_inspect_shows_doubts_and_no_control_codes(cli, text, remark):
    Path("table.csv").write_text(text)
    shown = cli("inspect table.csv").out
    assert remark in shown
    assert "\x07" not in shown


def test_a_refusal_gives_the_labels_that_settle_it(cli):
    Path("a.csv").write_text("sex,deaths\nMen,5\nWomen,6\n")
    Path("b.csv").write_text("sex,population\n1,500\n2,700\n")
    labels = "--label sex:1=male --label sex:2=female"
    assert labels in cli("inspect a.csv --exposures b.csv").err
    assert "which sums to 1,200" in cli(f"inspect a.csv --exposures b.csv {labels}").out
    assert "which sums to 6\n" in cli("inspect a.csv --label sex:male=").out
