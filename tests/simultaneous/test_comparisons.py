"""The forms that a family of contrasts may take."""

import numpy as np
import pandas as pd
import pytest

import smallsample as ss

DATA = ss.datasets.load("depression")
FIT = ss.glm("cbind(high, low) ~ age * group", DATA)
LOGITS = dict(
    zip(DATA["age"] + " " + DATA["group"], np.log(DATA["high"] / DATA["low"]), strict=True)
)


def estimates(fit, contrasts):
    table = ss.simultaneous(fit, contrasts, method="pointwise").to_frame()
    return table.set_index("contrast")["estimate"]


def test_labels_and_order_follow_multcomp():
    fit = ss.glm("cbind(high, low) ~ age + group", DATA)
    pairs, control = ss.pairwise("age"), ss.versus_control("age", control="15-16")
    assert list(estimates(fit, pairs).index) == ["15-16 - 12-14", "17-18 - 12-14", "17-18 - 15-16"]
    assert list(estimates(fit, control).index) == ["12-14 - 15-16", "17-18 - 15-16"]
    assert list(estimates(fit, np.eye(4)[:2]).index) == ["1", "2"]


def test_cells_and_comparisons_within_a_factor_are_differences_of_logits():
    for label, value in estimates(FIT, ss.pairwise(["age", "group"])).items():
        second, first = label.split(" - ")
        assert value == pytest.approx(LOGITS[second] - LOGITS[first])
    within = estimates(FIT, ss.versus_control("group", "SED", within="age"))
    assert list(within.index) == [f"{age}:LD - SED" for age in ("12-14", "15-16", "17-18")]
    assert within["15-16:LD - SED"] == pytest.approx(LOGITS["15-16 LD"] - LOGITS["15-16 SED"])


@pytest.mark.parametrize(
    "terms", ["0 + age:group", "group / age", "ordered(age) * group", "C(age, contr.sum) * group"]
)
def test_the_coding_does_not_matter(terms):
    family = ss.pairwise("age", within="group")
    found = estimates(ss.glm(f"cbind(high, low) ~ {terms}", DATA), family)
    pd.testing.assert_series_equal(found, estimates(FIT, family))


def test_an_interaction_is_left_out_with_a_warning_unless_it_is_given_a_value():
    with pytest.warns(ss.SmallSampleWarning, match="interacts with 'group'"):
        found = estimates(FIT, ss.pairwise("age"))
    pd.testing.assert_series_equal(found, estimates(FIT, ss.pairwise("age", at={"group": "LD"})))
    fit = ss.glm("cbind(responded, n - responded) ~ drug * log_dose", ss.datasets.load("grewal"))
    new = pd.DataFrame({"drug": ["amidone", "morphine"], "log_dose": 0.6})
    expected = np.diff(fit.predict(new, scale="link"))
    assert estimates(fit, ss.pairwise("drug", at={"log_dose": 0.6})).tolist() == pytest.approx(
        expected
    )


def test_numeric_and_logical_levels():
    data = ss.datasets.load("grewal").assign(dose=[0, 5, 10] * 2, opiate=[True] * 3 + [False] * 3)
    fit = ss.glm("cbind(responded, n - responded) ~ factor(dose) + opiate", data)
    for control in ("5", 5, 5.0):
        assert list(estimates(fit, ss.versus_control("dose", control)).index) == ["0 - 5", "10 - 5"]
    found = estimates(fit, ss.versus_control("opiate", True))
    assert found["FALSE - TRUE"] == pytest.approx(-fit.params["opiateTRUE"])


def test_every_form_gives_the_same_contrast():
    vector, expected = [0, 1, -1, 0, 0, 0], LOGITS["15-16 LD"] - LOGITS["17-18 LD"]
    named = pd.Series({"age17-18": -1, "age15-16": 1})
    text = "age15-16 - age17-18"
    forms = [vector, [vector], np.array(vector), named, named.to_frame("a").T, text, [text]]
    for form in [*forms, {"a": text}, {"a": vector}, pd.DataFrame([vector])]:
        assert estimates(FIT, form).tolist() == pytest.approx([expected])
    assert len(estimates(FIT, [ss.pairwise("group", within="age"), text])) == 4


def test_a_null_value_moves_the_test_and_a_constant_moves_the_estimate():
    table = ss.simultaneous(FIT, ["groupSED = 1", "groupSED - 1", "groupSED"]).to_frame()
    assert table["estimate"].tolist() == pytest.approx(FIT.params["groupSED"] - np.array([0, 1, 0]))
    assert table["p_value"][0] == pytest.approx(table["p_value"][1])
    assert table["p_value"][2] == pytest.approx(FIT.pvalues["groupSED"])


@pytest.mark.parametrize(
    ("contrasts", "message"),
    [
        (ss.pairwise("agee"), "no factor 'agee'.*Did you mean 'age'"),
        (ss.pairwise("age", within="sex"), "no factor 'sex'"),
        (ss.pairwise("age", within="age"), "appears twice"),
        (ss.pairwise("age", at={"sex": 1}), "'sex', which is not a covariate"),
        (ss.pairwise("age", at={"group": "XY"}), "XY"),
        (ss.versus_control("age", "12-15"), "'12-15' is not a level of age"),
        (np.eye(5), "5 columns, but the fit has 6"),
        (np.zeros((1, 6)), "zero in every coefficient"),
        (np.full((1, 6), np.nan), "missing or infinite"),
        (np.empty((0, 6)), "empty"),
        ([], "empty"),
        ([[1, 0], [1]], "matrix of numbers"),
        (3, "matrix of numbers"),
        (pd.DataFrame({"groupSE": [1]}), "Did you mean 'groupSED'"),
        ("groupSED * age15-16", "not linear"),
        ("groupLD", "no coefficient"),
        ("groupSED <= 0", "alternative='greater'"),
        ({"a": np.eye(6)}, "one contrast"),
        (np.ones((2501, 6)), "limit is 2,500"),
    ],
)
def test_bad_families(contrasts, message):
    with pytest.raises(ss.InputError, match=message):
        ss.simultaneous(FIT, contrasts)


def test_factors_that_cannot_be_compared():
    with pytest.raises(ss.InputError, match=r"write factor\(glu\)"):
        ss.simultaneous(ss.glm("diabetic ~ glu", ss.datasets.load("pima")), ss.pairwise("glu"))
    with pytest.raises(ss.InputError, match="only together with 'group'"):
        ss.simultaneous(ss.glm("cbind(high, low) ~ group / age", DATA), ss.pairwise("age"))
    with pytest.raises(ss.InputError, match="by its name"):
        ss.pairwise(3)
    many = pd.DataFrame({"g": [f"g{k}" for k in range(80)] * 3, "y": 4})
    with pytest.raises(ss.LimitError, match="3,160 contrasts"):
        ss.simultaneous(ss.glm("y ~ g", many, family="poisson"), ss.pairwise("g"))
