import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.counts import count_table, read_rates


def notices(deaths, exposure):
    table = pd.DataFrame({"area": list("abc"), "deaths": deaths, "exposure": exposure})
    return count_table(table, keys={"group": "area"}, by_age=False, warn=False).attrs["notices"]


def test_a_group_that_is_the_sum_of_the_others_is_noticed():
    assert "'c' in column 'area'" in notices([40, 60, 100], [1000, 3000, 4000])[0]
    assert notices([40, 60, 100], [4000, 4000, 4000])
    assert not notices([40, 60, 100], [1000, 3000, 3500])


def test_rates_per_100_000_are_noticed():
    with pytest.warns(bm.DataWarning, match="per 1,000 or 100,000"):
        read_rates({"age": ["0-64", "65+"], "death rate": [210.0, 4300.0]})
    assert not read_rates({"age": ["0-99", "100+"], "mx": [0.01, 3.0]}).notices
