"""Bad input gives one line and exit status 2, and leaves earlier output as it was."""

import re
from pathlib import Path

import pytest

FILES = {
    "word.csv": "age,deaths,population\n60,5,100\n61,five,100\n",
    "points.csv": "age;deaths;population\n60;5;1.234\n",
    "unnamed.csv": "age,deaths,Popultion\n60,5,100\n",
    "stray.csv": "sex,age,deaths,population\nF,60,5,100\nmael,60,5,100\n",
    "areas.csv": "area,age,deaths,population\nhigh,60,5,100\nlow,60,5,100\n",
    "typo.toml": '[data]\ndataset = "denmark"\n[models.a]\ntype = "MortalityLaw"\nlwa = "gompertz"',
}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("life-expectancy absent.csv", "absent.csv: There is no such file"),
        ("life-expectancy word.csv", "word.csv: .*'five' in column 'deaths', line 3.*--missing"),
        ("life-expectancy points.csv", "'1.234'.*--decimal"),
        ("life-expectancy unnamed.csv", r"'popultion'.*--column exposure="),
        ("life-expectancy stray.csv", "'mael' in column 'sex', line 3"),
        ("life-expectancy areas.csv", "differ in 'area'.*--where.*--by.*--sum-over"),
        ("life-expectancy areas.csv -w area=lwo", "Did you mean 'low'"),
        ("life-expectancy areas.csv -w area=total", "--keep-totals"),
        ("life-expectancy areas.csv -w area=low -c exposur=population", "Did you mean 'exposure'"),
        ("life-expectancy areas.csv --law gomperz", "Did you mean 'gompertz'"),
        ("life-expectancy areas.csv --by aera", "Did you mean 'area'"),
        ("life-expectancy areas.csv --jobs 2", "--by"),
        ("life-expectancy areas.csv --draws many", "--draws"),
        ("excess-fraction areas.csv", "--strata"),
        ("gradient areas.csv --group area", "'high', 'low'.*--order"),
        ("forecast areas.csv --model li-lee", "--group"),
        ("forecast areas.csv", "No column for 'year'"),
        ("run typo.toml", r"typo.toml: \[models.a\]: Unknown key 'lwa'. Did you mean 'law'"),
        ("report areas.csv", "areas.csv"),
    ],
)
def test_bad_input(cli, command, message):
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("out").mkdir()
    Path("out/report.html").write_text("earlier")
    done = cli(command, "-o", "out")
    assert (done.status, done.out) == (2, "")
    assert re.fullmatch(f"error: .*{message}.*\n", done.err)
    assert [path.read_text() for path in Path("out").iterdir()] == ["earlier"]
