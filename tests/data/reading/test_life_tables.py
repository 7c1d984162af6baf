"""One made-up life table under the headers of several offices."""

import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

ROWS = [
    {"x": 0, "q": 0.004, "mille": 4.0, "l": 100000, "d": 400, "L": 99650},
    {"x": 1, "q": 0.0003, "mille": 0.3, "l": 99600, "d": 30, "L": 99585},
    {"x": 2, "q": 0.0002, "mille": 0.2, "l": 99570, "d": 20, "L": 99560},
]
LAYOUTS = {
    "words": (
        "Età;Sopravviventi;Decessi;Probabilità di morte (per mille)",
        "{x};{l};{d};{mille}",
    ),
    "symbols in brackets": (
        ";männlich;männlich;männlich\n"
        "Alter;Sterbewahrscheinlichkeit [q(x)];Überlebende [l(x)];Gestorbene [d(x)]",
        "{x};{q};{l};{d}",
    ),
    "capitals with spaces": (
        "Idade;Probabilidades de Morte Q (X, N) (Por Mil);Óbitos D (X, N);l ( X )",
        "{x};{mille};{d};{l}",
    ),
    "the unit in the title": (
        "Quotient de mortalité pour 1 000 survivants\n\nÂge x;S(x);Q(x, x+1);E(x)",
        "{x};{l};{mille};80.5",
    ),
    "a row of units": ("Age;lx;qx;Lx;ex\n;no.;rate;no.;years", "{x};{l};{q};{L};80.5"),
    "symbols below three rows": (
        "Kod;Wiek;Liczba dożywających;Prawdopodobieństwo zgonu;Ludność stacjonarna;\n"
        ";;;;w wieku x;skumulowana\n;x;lx;qx;Lx;Tx",
        "7;{x};{l};{q};{L};7000000",
    ),
    "commutation columns": (
        "x;q(x);l(x);d(x);T(x);D(x);M(x);N(x)",
        "{x};{q};{l};{d};7000000;97000;20400;3540000",
    ),
    "a row for each function": (
        "Age;Element;Value",
        "{x};Number of survivors at age x (lx);{l}\n{x};Number of deaths (dx);{d}\n"
        "{x};Death probability (qx);{q}\n{x};Margin of error (m.e.(qx));0.00001",
    ),
}


@pytest.mark.parametrize(("header", "row"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_life_table_gives_probabilities_and_no_counts(file, header, row):
    table = bm.read_table(file("\n".join([header, *(row.format(**each) for each in ROWS)])))
    assert table["age"].tolist() == [0, 1, 2]
    assert table["qx"].tolist() == pytest.approx([0.004, 0.0003, 0.0002])
    assert table["lx"].tolist() == [100000, 99600, 99570]
    assert not {"deaths", "exposure"} & set(table.columns)


def test_observed_deaths_beside_a_life_table_stay(file):
    text = "ålder;Risktid;Antal döda;Dödsrisker (promille);Kvarlevande\n"
    table = bm.read_table(file(text + "0;5000;20;4,0;100000\n1;6000;2;0,3;99600\n"))
    assert table[["deaths", "exposure"]].to_numpy().tolist() == [[20, 5000], [2, 6000]]


def test_a_real_cohort_keeps_its_deaths(file):
    table = bm.read_table(file("age,lx,deaths,exposure\n90,812,112,750\n91,700,120,640\n"))
    assert table["deaths"].tolist() == [112, 120]
