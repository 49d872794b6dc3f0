"""Figures from a separate enumeration (reference.json), from Cook (2008) and from LogXact."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smallsample as ss

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())


@pytest.mark.parametrize("key", REFERENCE)
def test_matches_a_separate_enumeration(key, request):
    name, formula = key.split(": ")
    if name.startswith("clustered"):
        result = ss.exact_clustered(formula, ss.datasets.load(name.split()[1]))
        expected = [REFERENCE[key]]
    else:
        result = ss.exact_logit(formula, request.getfixturevalue(name))
        expected = list(REFERENCE[key].values())
        assert list(result.params.index) == list(REFERENCE[key])
    assert result.method == "enumerate"
    for row, known in zip(result.to_frame().to_dict("records"), expected, strict=True):
        law = result.distribution(row["term"])
        row |= {"t": law.observed, "null_mean": law.mean(), "null_sd": law.std()}
        row["p_probability_test"] = law.p_value("probability")
        for figure, value in known.items():
            wanted = value if figure == "estimator" else pytest.approx(float(value), rel=1e-9)
            assert row[figure] == wanted, figure


def test_cook_table_3_2():
    clusters = pd.DataFrame({"x": [0, 1, 1, 2, 2], "z": [0, 1, 0, 1, 2], "n": [3, 2, 2, 2, 2]})
    law = ss.exact_clustered("cbind(z, n - z) ~ x", clusters).distribution()
    assert law.values.tolist() == [2, 4, 5, 6, 7]
    np.testing.assert_allclose(np.exp(law.log_weight), [6, 6, 16, 16, 16])


def test_cook_tables_3_8_and_3_9():
    formula, corneal = "cbind(rejected, grafts - rejected) ~ older", ss.datasets.load("corneal")
    result = ss.exact_clustered(formula, corneal, alternative="greater")
    np.testing.assert_allclose(result.distribution().probabilities() * 21, [2, 6, 6, 6, 1])
    row = result.to_frame().iloc[0]
    assert (round(row.estimate, 2), round(row.p_value, 4)) == (1.94, 0.0476)
    assert (round(row.lower, 3), row.upper) == (0.023, np.inf)
    assert result.conf_int(alternative="two-sided").round(2).iloc[0].tolist() == [-0.29, np.inf]


def test_logxact_joint_test(drug):
    result = ss.exact_logit("cbind(recovered, n - recovered) ~ sex + treatment", drug, joint=True)
    assert round(result.joint.p_values["probability"], 4) == 0.1409
