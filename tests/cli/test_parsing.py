import pytest

import bayesmort as bm
from bayesmort.cli.parsing import (
    parse_censored,
    parse_filters,
    parse_priors,
    parse_ranges,
    parse_series,
)


def test_lists_and_runs():
    assert parse_series(['top,"a, b"', "3..1"]) == ["top", "a, b", "3", "2", "1"]
    assert parse_series(["09..10"]) == ["09", "10"]
    assert parse_series(["10..9"]) == ["10", "9"]


def test_filters():
    assert parse_filters(["age=50..", "age<=90", "area != North", "sex=f"]) == {
        "age": {"min": "50", "max": "90"},
        "area": {"not": ["North"]},
        "sex": {"only": ["f"]},
    }
    with pytest.raises(bm.SpecificationError, match="age>=50"):
        parse_filters(["age>50"])


def test_priors_ranges_and_censoring():
    priors = parse_priors(["c=Normal(mu=0.1, sigma=2)"])
    model = bm.MortalityLaw("hannerz_female", priors=priors)
    assert model.priors == {"c": bm.Prior("Normal", mu=0.1, sigma=2)}
    assert parse_ranges(["*=1..4", "<=5=0..5"]) == {"*": [1, 4], "<=5": [0, 5]}
    assert parse_censored("alive,empty") == ["alive", None]
