"""The R adapters, live."""

import warnings

import numpy as np
import pandas as pd
import pytest

import smallsample as ss
from smallsample.r.tools import logistix

OSTEOSARCOMA = "cbind(free, n - free) ~ li + sex + aop"
DRUG = "cbind(recovered, n - recovered) ~ sex + treatment"
FIGURES = ["estimate", "lower", "upper", "p_value"]


def random_analysis(seed):
    rng = np.random.default_rng(seed)
    rows, clustered = rng.integers(5, 14), seed % 3 == 0
    table = pd.DataFrame(
        {
            "n": rng.integers(0, 5, rows),
            "a": rng.integers(0, 2, rows),
            "b": rng.integers(0, 2, rows),
            "dose": rng.choice([-0.5, 0.25, 1.3], rows),
            "site": rng.permutation(np.resize(list("uvw"), rows)),
        }
    )
    table["z"] = rng.binomial(table["n"], rng.uniform(0.2, 0.6) + 0.3 * table["a"])
    right = rng.choice(
        ["a", "a + b", "a * b", "dose + b", "a + site", "0 + a + dose", "a + offset(dose)"]
    )
    options = {
        "test": str(rng.choice(["twice", "probability", "score", "mid-p"])),
        "alternative": str(rng.choice(["two-sided", "two-sided", "less", "greater"])),
        "estimator": str(rng.choice(["cmle", "cmle", "mue"])),
        "alpha": rng.choice([0.05, 0.01, 0.2]),
        "joint": bool(rng.integers(2)),
    }
    if not clustered and rng.random() < 0.3:
        options["strata"] = "site"
    function = ss.exact_clustered if clustered else ss.exact_logit
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.AccuracyWarning)
        return function(f"cbind(z, n - z) ~ {right}", table, **options)


@pytest.mark.r
@pytest.mark.parametrize("seed", range(24))
def test_random_problems_agree_with_the_enumeration_in_r(seed):
    result = random_analysis(seed)
    witness = "enumeration" if result.call.function == "exact_logit" else "clustered-enumeration"
    check = ss.crosscheck(result, witnesses=witness)
    assert check.agrees, check.summary()


@pytest.mark.r("logistiX")
def test_logistix_computes_the_same_result(osteosarcoma):
    ours, theirs = (module.exact_logit(OSTEOSARCOMA, osteosarcoma) for module in (ss, ss.r))
    assert "logistiX" in theirs.engine.versions
    pd.testing.assert_frame_equal(theirs.to_frame(), ours.to_frame(), atol=1e-4, rtol=0)
    pd.testing.assert_frame_equal(
        theirs.conf_int(0.1, "mid-p"), ours.conf_int(0.1, "mid-p"), atol=1e-4, rtol=0
    )
    pd.testing.assert_frame_equal(theirs.tests(), ours.tests(), atol=1e-8, rtol=0)
    assert ss.crosscheck(ours).agrees


@pytest.mark.r
def test_r_enumerates_clusters():
    arguments = "cbind(rejected, grafts - rejected) ~ older", ss.datasets.load("corneal")
    ours, theirs = ss.exact_clustered(*arguments), ss.r.exact_clustered(*arguments)
    assert not theirs.engine.native
    pd.testing.assert_frame_equal(theirs.to_frame(), ours.to_frame(), rtol=1e-9)
    pd.testing.assert_frame_equal(theirs.distribution().to_frame(), ours.distribution().to_frame())
    with pytest.raises(ss.InputError, match="takes no clusters"):
        ss.r.exact_clustered(*arguments, method="mcmc")


@pytest.mark.r
def test_r_refuses_what_it_cannot_enumerate():
    result = ss.exact_clustered("cbind(low, born - low) ~ crash", ss.datasets.load("births"))
    with pytest.raises(ss.RError, match="too many to enumerate"):
        ss.crosscheck(result)


@pytest.mark.r("elrm")
def test_elrm_agrees_within_its_error(drug):
    options = {"interest": "treatment", "test": "probability"}
    theirs = ss.r.exact_logit(DRUG, drug, method="mcmc", draws=25_000, **options).to_frame().iloc[0]
    ours = ss.exact_logit(DRUG, drug, **options).to_frame().iloc[0]
    for figure in ("estimate", "p_value"):
        assert abs(theirs[figure] - ours[figure]) < 4 * theirs[f"{figure}_error"] < 0.15


@pytest.mark.r("logistiX")
def test_logistix_stops_on_a_degenerate_table_that_crosscheck_still_checks():
    result = random_analysis(49)
    assert result.distribution("a").degenerate
    with pytest.raises(ss.RError, match="missing value"):
        logistix.ask(result.call)
    assert ss.crosscheck(result).agrees
