"""Files that do not say what their numbers are, and the words of further languages."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.sums import sum_over

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")


@pytest.fixture(scope="module")
def denmark():
    return bm.datasets.load("denmark").query("year == 2000").groupby("age", sort=False).sum()


def read(tmp_path, counts, title="", **options):
    rows = "".join(f"{age};{count}\n" for age, count in counts.items())
    (tmp_path / "6548.csv").write_text(f"{title}Edad;Total\n{rows}", "utf-8")
    return bm.read_table(tmp_path / "6548.csv", **options)


@pytest.mark.parametrize("role", ["deaths", "exposure"])
def test_deaths_and_people_are_told_by_their_ages(tmp_path, denmark, role):
    counts = denmark[role].round().astype(int)
    with pytest.warns(bm.DataWarning, match="from the way it runs with age"):
        table = read(tmp_path, counts.map(lambda count: f"{count:,}".replace(",", ".")))
    assert table[role].sum() == counts.sum()


def test_the_option_and_a_title_outrank_the_ages(tmp_path, denmark):
    counts = denmark["deaths"].astype(int)
    assert "exposure" in read(tmp_path, counts, value="exposure")
    assert "deaths" not in read(tmp_path, counts, title="Hospital admissions\n\n")


def test_other_numbers_by_age_get_no_role(tmp_path, denmark):
    students = pd.Series(900 * np.exp(-((np.arange(100) - 22) ** 2) / 80), denmark.index)
    rates = (1e5 * denmark["deaths"] / denmark["exposure"]).round(1)
    adults = denmark["deaths"].astype(int).iloc[40:]
    for counts in (students.astype(int), rates, adults):
        assert not {"deaths", "exposure"} & set(read(tmp_path, counts))


@pytest.mark.parametrize(
    ("header", "men", "women", "total", "oldest"),
    [
        ("Vanus;Sugu;Surnud", "Mehed", "Naised", "Kokku", "85 ja vanemad"),
        ("Vecums;Dzimums;Mirušie", "Vīrieši", "Sievietes", "Pavisam", "85 gadi un vairāk"),
        ("Amžius;Lytis;Mirusieji", "Vyrai", "Moterys", "Iš viso", "85 ir vyresni"),
        ("Edat;Sexe;Defuncions", "Homes", "Dones", "Total", "85 anys i més"),
        ("Ηλικία;Φύλο;Θάνατοι", "Άρρενες", "Θήλεις", "Σύνολο", "85 ετών και άνω"),
        ("Возраст;Пол;Умершие", "Мужчины", "Женщины", "Всего", "85 лет и старше"),
        ("연령별;성별;사망자수", "남자", "여자", "합계", "85세 이상"),
    ],
)
def test_further_languages(tmp_path, header, men, women, total, oldest):
    rows = [f"0-84;{men};30", f"0-84;{women};20", f"{oldest};{men};7", f"{oldest};{women};9"]
    rows += [f"{total};{men};37", f"{total};{women};29"]
    (tmp_path / "table.csv").write_text("\n".join([header, *rows]), "utf-8")
    table = bm.read_table(tmp_path / "table.csv")
    assert table[["age", "sex", "deaths"]].to_numpy().tolist() == [
        ["0-84", "male", 30],
        ["0-84", "female", 20],
        ["85+", "male", 7],
        ["85+", "female", 9],
    ]


def test_the_column_keeps_its_own_name_and_does_not_divide_a_sum(tmp_path):
    rows = bm.datasets.load("denmark").query("year == 2000")
    rows[["age", "sex"]].assign(value=rows["deaths"]).to_csv(tmp_path / "t.csv", index=False)
    table = bm.read_table(tmp_path / "t.csv")
    assert table["value"].sum() == table["deaths"].sum() == rows["deaths"].sum()
    assert len(sum_over(table, "sex")) == rows["age"].nunique()
