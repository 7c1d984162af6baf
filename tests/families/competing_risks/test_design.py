import json

import formulaic
import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.analysis.files import read_analysis
from bayesmort.families.competing_risks.design import Design, columns_of

PEOPLE = pd.DataFrame(
    {
        "sex": list("fmfmfmfm"),
        "school": ["b", "a", "c", "c", "a", "b", "b", "a"],
        "income": [1.0, 2, 3, 5, 8, 13, 21, 34],
        "grade": [1, 2, 10, 1, 2, 10, 1, 2],
        "net worth": np.arange(8.0),
    }
)


def matrix(formula, weights=None):
    return Design([formula], {}).matrix(PEOPLE, weights)[0]


@pytest.mark.parametrize(
    "formula",
    [
        "sex * school",
        "school:income",
        "sex / income",
        "C(grade) + log(income)",
        "C(school, contr.treatment('c')) * income",
        "I(income ** 2 / 100) + center(income) + np.sqrt(income)",
        "(sex + income + grade) ** 2 - income:grade",
        "np.log1p(`net worth`) + `net worth`",
        "bs(income, df=5)",
    ],
)
def test_terms_are_those_that_formulaic_computes_by_itself(formula):
    expected = formulaic.model_matrix(formula, PEOPLE).to_numpy(float)[:, 1:]
    if formula.startswith("bs"):
        # Our knots are observed values, where formulaic interpolates between them.
        knots = "bs(income, knots=[3, 13])"
        expected = formulaic.model_matrix(knots, PEOPLE).to_numpy(float)[:, 1:]
    np.testing.assert_allclose(matrix(formula), expected, atol=1e-12)


@pytest.mark.parametrize(
    "choice", ["reference='b'", "'b'", "Treatment('b')", "contr.treatment(base='b')"]
)
def test_the_reference_level_is_chosen_once_for_the_whole_formula(choice):
    names = matrix(f"C(school, {choice}) + sex + school:sex").columns.tolist()
    assert names == ["school[a]", "school[c]", "sex[m]", "school[a]:sex[m]", "school[c]:sex[m]"]


def test_a_comparison_is_an_indicator():
    terms = matrix("I(school == 'a') + I(income > 5)")
    assert terms.sum().tolist() == [3, 4]


def test_a_splines_knots_are_nobodys_exact_value():
    income = pd.DataFrame({"income": np.random.default_rng(0).lognormal(12, 1, 500)})
    design = Design(["bs(income, df=6)"], {})
    design.matrix(income)
    (knots,) = design.state["knots"].values()
    assert not np.isin(knots, income).any()
    assert knots[0] < income["income"].min() < income["income"].max() < knots[-1]
    np.testing.assert_allclose(knots[1:-1], np.quantile(income, [0.25, 0.5, 0.75]), rtol=0.1)


def test_scaling_counts_records_and_is_remembered_for_profiles():
    weights = np.arange(1, 9)
    design = Design(["scale(income) + school"], {})
    terms = design.matrix(PEOPLE, weights)[0]
    records = terms["scale(income)"].repeat(weights)
    assert (records.mean(), records.std(ddof=0)) == pytest.approx((0, 1))
    restored = Design(design.formulas, json.loads(json.dumps(design.state)))
    np.testing.assert_allclose(restored.matrix(PEOPLE.iloc[[3]])[0], terms.iloc[[3]])


def test_causes_may_have_different_terms():
    terms, included = Design(["sex + income", "income", "1"], {}).matrix(PEOPLE)
    assert terms.columns.tolist() == ["sex[m]", "income"]
    assert included.tolist() == [[True, True], [False, True], [False, False]]


def test_columns_are_found_without_the_data():
    assert columns_of(["C(a, reference='x') * log(b)", "`c d` + I(a == 'e')"]) == ["a", "b", "c d"]


@pytest.mark.parametrize(
    "formula",
    [
        "open('{path}', 'w')",
        "I(open('{path}', 'w'))",
        "C(sex, open('{path}', 'w'))",
        "C(sex, reference=open('{path}', 'w'))",
        "bs(income, df=open('{path}', 'w'))",
        "np.save('{path}', income)",
        "{{income.to_csv('{path}')}}",
        "I(income.__class__)",
        "I(income[0])",
        "I([x for x in income])",
        "I((lambda: income)())",
        "log(income, out=income)",
        "I(9 ** 9 ** 9)",
    ],
)
def test_a_formula_runs_no_other_code(formula, tmp_path):
    path = tmp_path / "written.npy"
    with pytest.raises(bm.SpecificationError, match=r"not allowed|Cannot read|Write a spline"):
        bm.CompetingRisks(formula.format(path=path), [60])
    assert not path.exists()


def test_a_formula_from_an_analysis_file_runs_no_other_code(tmp_path):
    file, written = tmp_path / "analysis.toml", tmp_path / "written"
    file.write_text(f"""
        data = {{ simulate = "cohort" }}
        [models.main]
        type = "CompetingRisks"
        breaks = [60]
        formula = {{ cancer = "married", other = "I(open('{written}', 'w'))" }}
    """)
    with pytest.raises(bm.SpecificationError, match="not allowed in a formula"):
        read_analysis(file)
    assert not written.exists()


def test_a_column_named_like_code_is_only_a_column(tmp_path):
    name = f"open('{tmp_path / 'written'}', 'w')"
    terms = Design([f"`{name}` + log(`{name}`)"], {}).matrix(PEOPLE.assign(**{name: range(1, 9)}))[
        0
    ]
    assert terms[name].tolist() == list(range(1, 9))
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("event ~ sex", "right-hand side alone"),
        ("sex +", "Cannot read the formula"),
        ("log(income", "Cannot read the formula"),
        ("log(sex)", "arithmetic on column 'sex'"),
        ("log(income - 1)", "undefined where income is 1"),
        ("C(school, reference='d')", "Unknown reference level of school 'd'"),
        ("C(school, 'a') + C(school, 'b'):sex", "two reference levels"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(bm.BayesmortError, match=message):
        matrix(formula)
