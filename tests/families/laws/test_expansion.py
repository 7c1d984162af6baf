import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

EDGES = np.r_[0, 1, 5:90:5]


@pytest.fixture(scope="module")
def single():
    """Danish men over ten years, so that the single ages are a precise truth."""
    men = bm.datasets.load("denmark").query("sex == 'male' and 1980 <= year < 1990")
    men = men.assign(age=men["age"].astype(str).str.rstrip("+").astype(int))
    counts = men.groupby("age", as_index=False)[["deaths", "exposure"]].sum()
    return bm.life_table(counts.assign(width=np.diff(counts["age"], append=np.inf)))


def abridge(table):
    merged = table.groupby(EDGES[np.searchsorted(EDGES, table["age"], side="right") - 1]).agg(
        lx=("lx", "first"), dx=("dx", "sum"), Lx=("Lx", "sum")
    )
    return pd.DataFrame(
        {
            "age": EDGES,
            "width": np.diff(EDGES, append=np.inf),
            "mx": (merged["dx"] / merged["Lx"]).to_numpy(),
            "qx": (merged["dx"] / merged["lx"]).to_numpy(),
        }
    )


@pytest.mark.parametrize(("given", "other"), [("mx", "qx"), ("qx", "mx")])
def test_the_bands_are_kept_and_the_single_ages_recovered(single, given, other):
    abridged = abridge(single)
    expanded = bm.expand_life_table(abridged.drop(columns=other))
    assert list(expanded["age"]) == list(range(111))
    assert np.allclose(abridge(expanded)[given], abridged[given], rtol=1e-5)
    # Each of these ages has over 1,000 deaths, so its raw rate is within 3 x 3% of the truth;
    # a constant rate in each band would be 20% out.
    assert np.abs(expanded["mx"][45:85] / single["mx"][45:85] - 1).max() < 0.09
    assert expanded["ex"][0] == pytest.approx(single["ex"][0], abs=0.05)


@pytest.mark.filterwarnings("ignore:The table does not give the mortality of the open band")
def test_survivors_expand_like_probabilities(single):
    table = abridge(single).assign(lx=single["lx"][EDGES].to_numpy())
    from_qx, from_lx = (bm.expand_life_table(table[["age", "width", x]]) for x in ("qx", "lx"))
    np.testing.assert_allclose(from_lx["mx"], from_qx["mx"], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="mx").assign(qx=t["qx"] * 1000), "probabilities below 1"),
        (lambda t: t.assign(mx=t["mx"].where(t["age"] < 85, 0)), r"85\+, has no deaths"),
    ],
)
def test_a_table_that_cannot_be_expanded_is_explained(single, change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.expand_life_table(change(abridge(single)))
