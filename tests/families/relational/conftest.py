import pytest

import bayesmort as bm

# Hannerz (2001): how theta0, theta2, theta3 and alpha are shared in each model.
PAPER_MODELS = {
    "W1": "group group group none",
    "W2": "group shared shared none",
    "W3": "shared shared shared none",
    "W4": "group none none none",
    "W5": "none none none none",
    "M1": "group group group group",
    "M2": "group shared shared shared",
    "M3": "shared shared shared shared",
    "M4": "group none none none",
    "M5": "group shared shared none",
    "M6": "group none shared none",
    "M7": "none none none none",
}


@pytest.fixture(scope="session")
def insured_model():
    """Give one of the paper's models of the insured cohorts, with its data."""
    insured = bm.datasets.load("sweden_insured")

    def model_and_data(name):
        sex = "female" if name.startswith("W") else "male"
        terms = zip(
            ("theta0", "theta2", "theta3", "alpha"), PAPER_MODELS[name].split(), strict=True
        )
        model = bm.Relational(
            "insured_for", f"sweden_1982_{sex}", likelihood="binomial", **dict(terms)
        )
        return model, insured[insured["sex"] == sex]

    return model_and_data


@pytest.fixture(scope="session")
def all_men():
    return bm.datasets.load("sweden_subgroups").query("group == 'all men'")


@pytest.fixture(scope="session")
def subgroups():
    return bm.datasets.load("sweden_subgroups").query("group != 'all men'")
