import pandas as pd
import pytest


@pytest.mark.slow
def test_graduate_writes_each_sex_a_table_with_a_row_an_age(cli, danes, tmp_path):
    done = cli("graduate danes.csv --where year=2012 --oldest 110 --draws 200 --seed 1 -o out")
    assert done.status == 0, done.err
    for sex in ("female", "male"):
        table = pd.read_csv(tmp_path / f"out/{sex}.graduated_table.csv")
        assert table["age"].tolist() == list(range(111))
        # About 600 deaths at each of these ages leave an error of 4% in a raw rate.
        assert table["qx"][75:90].values == pytest.approx(table["raw_qx"][75:90].values, rel=0.16)
