"""Each row of a scan is the single fit's, whatever holds the columns and whoever does the work."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, special

import smallsample as ss
from smallsample.scan import run, tiles

pytestmark = pytest.mark.filterwarnings("ignore::smallsample.errors.SmallSampleWarning")

COUNT = 150
FIGURES = ["estimate", "std_error", "lower", "upper", "p_value"]
MODEL = "y ~ age + site"


def subjects():
    random = np.random.RandomState(1)
    age = random.normal(50, 10, COUNT)
    data = pd.DataFrame({"age": age, "site": np.resize(["a", "b", "c"], COUNT)})
    data["y"] = random.binomial(1, special.expit((age - 58) / 12))
    data.loc[3, "age"] = np.nan
    return data.assign(w=random.randint(1, 3, COUNT), shift=random.normal(0, 0.2, COUNT))


def variants():
    random = np.random.RandomState(2)
    table = pd.DataFrame(random.binomial(2, [0.3, 0.2, 0.1, 0.4], (COUNT, 4)) * 1.0).add_prefix("g")
    table.loc[random.rand(COUNT) < 0.1, "g1"] = np.nan
    table.loc[random.rand(COUNT) < 0.3, "g2"] = np.nan
    cases = np.flatnonzero(subjects()["y"])
    return table.assign(
        far=1e6 + random.normal(size=COUNT),
        singleton=np.isin(np.arange(COUNT), cases[-1:]) * 1,
        only_cases=np.isin(np.arange(COUNT), cases[-9:]) * 1,
        one_site=np.where(subjects()["site"] == "c", np.nan, random.normal(size=COUNT)),
    )


def single(fit, term, test):
    wald = test == "wald"
    lower, upper = fit.conf_int(method="wald" if wald else "profile").loc[term]
    p_value = fit.wald_pvalues[term] if wald else fit.test(term).p_value
    return [fit.params[term], fit.bse[term], lower, upper, p_value]


def assert_row(row, fit, term, test="likelihood"):
    assert_allclose(row[FIGURES].astype(float), single(fit, term, test), rtol=1e-6, atol=1e-8)
    assert (row["nobs"], row["events"]) == (fit.nobs, fit.outcome.weights @ fit.outcome.y)


@pytest.mark.parametrize("test", ["likelihood", "wald"])
@pytest.mark.parametrize("options", [{}, {"weights": "w", "offset": "shift"}])
@pytest.mark.parametrize(("method", "function"), [("firth", ss.firth), ("ml", ss.glm)])
def test_each_row_is_the_single_fit(method, function, options, test):
    data, columns = subjects(), variants()
    found = ss.scan(
        MODEL, data, predictors=columns, method=method, test=test, limits=True, **options
    ).to_frame()
    assert list(found["term"]) == list(columns)
    for _, row in found.iterrows():
        fit = function(f"{MODEL} + {row['term']}", data.join(columns), **options)
        assert_row(row, fit, row["term"], test)
        assert row["status"] == ("separated" if np.isinf(row["estimate"]) else "ok")


def test_ordinary_columns_need_no_single_fit(monkeypatch):
    monkeypatch.setattr(tiles.ScanModel, "rows", None)
    found = ss.scan(MODEL, subjects(), predictors=variants()[["g0", "g1", "g3"]], limits=True)
    assert set(found.to_frame()["status"]) == {"ok"}


def diagnoses():
    random = np.random.RandomState(5)
    table = pd.DataFrame(random.binomial(1, [0.3, 0.5, 0.02], (COUNT, 3)) * 1.0).add_prefix("d")
    table.loc[::7, "d1"] = np.nan
    return table.assign(words=np.where(table["d0"] > 0, "yes", "no"))


@pytest.mark.parametrize("predictors", [None, ["g0", "g1"]])
def test_many_outcomes(predictors):
    data = subjects().drop(columns="y").join([variants(), diagnoses()])
    names = list(diagnoses())
    found = ss.scan(MODEL, data, outcomes=names, predictors=predictors, limits=True).to_frame()
    terms = predictors or ["age", "siteb", "sitec"]
    assert list(zip(found["outcome"], found["term"], strict=True)) == [
        (outcome, term) for outcome in names for term in terms
    ]
    for _, row in found.iterrows():
        added = f" + {row['term']}" if predictors else ""
        assert_row(row, ss.firth(f"{row['outcome']} ~ age + site{added}", data), row["term"])
    assert_allclose(found["adjusted"], ss.p_adjust(found["p_value"], "BH"))


def test_fallback_penalises_only_separated_data():
    options = {"predictors": variants()[["g0", "only_cases"]], "limits": True}
    found = {
        method: ss.scan(MODEL, subjects(), method=method, **options).to_frame()
        for method in ("ml", "firth", "firth-fallback")
    }
    assert list(found["firth-fallback"]["method"]) == ["ml", "firth"]
    for place, method in enumerate(["ml", "firth"]):
        assert_allclose(*(found[key][FIGURES].iloc[place] for key in (method, "firth-fallback")))


def test_exact_rows():
    data = subjects().join(variants())[::4]
    found = ss.scan("y ~ site", data, predictors=["g0", "g1"], method="exact", limits=True)
    for _, row in found.to_frame().iterrows():
        own = ss.exact_logit(f"y ~ site + {row['term']}", data, interest=row["term"]).to_frame()
        names = ["estimate", "lower", "upper", "p_value"]
        assert_allclose(row[names].astype(float), own[names].iloc[0])


def test_factors_logicals_and_counts_are_coded_as_in_the_single_fit():
    data = subjects().assign(flag=variants()["g0"] > 0, kind=np.resize([*"xxyzy"], COUNT))
    formula = "cbind(y * w, 2 - y) ~ ."
    found = ss.scan(
        formula, data[["y", "w", "age", "flag", "kind"]], predictors=["flag", "kind"], limits=True
    ).to_frame()
    assert list(found["term"]) == ["flagTRUE", "kindy", "kindz"]
    for (_, row), name in zip(found.iterrows(), ["flag", "kind", "kind"], strict=True):
        assert_row(row, ss.firth(f"cbind(y * w, 2 - y) ~ age + {name}", data), row["term"])


def test_a_bad_column_gets_a_status_and_stops_nothing():
    data = subjects()
    columns = {
        "constant": np.full(COUNT, 2.0),
        "empty": np.full(COUNT, np.nan),
        "varies_in_a_dropped_row": np.arange(COUNT) == 3,
        "aliased": 2 * data["age"] + 1,
        "infinite": np.where(np.arange(COUNT) == 9, np.inf, variants()["g0"]),
        "names": [f"id{number}" for number in range(COUNT)],
        "good": variants()["g0"],
    }
    result = ss.scan(MODEL, data, predictors=columns)
    found = result.to_frame()
    kinds = found["status"].str.partition(":")[0].tolist()
    assert kinds == [*["constant"] * 3, "aliased", "failed", "failed", "ok"]
    assert found[[*FIGURES, "adjusted"]][:-1].isna().all(axis=None)
    assert found["adjusted"].iloc[-1] == found["p_value"].iloc[-1]
    assert "'constant' in 3 of 7 rows" in result.summary()
    outcomes = {"none": np.zeros(COUNT), "three": np.arange(COUNT) % 3}
    statuses = ss.scan("~ age", data, outcomes=outcomes).to_frame()["status"]
    assert statuses[0] == "constant"
    assert "between 0 and 1" in statuses[1]


def test_every_container_gives_the_same_digits(tmp_path):
    values = variants().iloc[:, :4].set_axis(["x1", "x2", "x3", "x4"], axis="columns")
    np.save(tmp_path / "g.npy", values)
    sparse.save_npz(tmp_path / "g.npz", sparse.csr_matrix(values))
    values.to_parquet(tmp_path / "g.parquet")
    subjects().join(values).to_parquet(tmp_path / "all.parquet")
    expected = ss.scan(MODEL, subjects(), predictors=values).to_frame()
    for given in (
        values.to_numpy(),
        np.load(tmp_path / "g.npy", mmap_mode="r"),
        np.ma.masked_equal(values.fillna(-9).to_numpy(np.int8), -9),
        sparse.csr_matrix(values),
        values.astype("Int8"),
        *(tmp_path / name for name in ("g.npy", "g.npz", "g.parquet")),
    ):
        found = ss.scan(MODEL, subjects(), predictors=given).to_frame()
        assert_frame_equal(found, expected, check_exact=True)
    found = ss.scan(MODEL, tmp_path / "all.parquet", predictors=list(values)).to_frame()
    assert_frame_equal(found, expected, check_exact=True)


def many():
    return np.random.RandomState(4).binomial(2, 0.3, (COUNT, 2100)).astype(np.int8)


def test_workers_do_not_change_a_digit():
    one, two = (ss.scan(MODEL, subjects(), predictors=many(), workers=count) for count in (1, 2))
    assert_frame_equal(one.to_frame(), two.to_frame(), check_exact=True)
    assert one.call.arguments["predictors"].shape == (COUNT, 10)


def test_an_interrupted_scan_resumes(tmp_path, monkeypatch):
    options = {"predictors": many(), "test": "wald"}
    expected, calls = ss.scan(MODEL, subjects(), **options).to_frame(), []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return tiles.scan_tile(*arguments)

    monkeypatch.setattr(run, "scan_tile", interrupted)
    options["checkpoint"] = tmp_path / "scan.json"
    with pytest.raises(KeyboardInterrupt):
        ss.scan(MODEL, subjects(), **options)
    assert_frame_equal(ss.scan(MODEL, subjects(), **options).to_frame(), expected, check_exact=True)
    assert len(calls) == 4
    options["predictors"][0, -1] += 1
    with pytest.raises(ss.InputError, match="differs in: predictors"):
        ss.scan(MODEL, subjects(), **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Give predictors"),
        ({"predictors": ["agee"]}, "no column 'agee'"),
        ({"predictors": np.ones((3, COUNT))}, "Transpose"),
        ({"predictors": []}, "no column"),
        ({"predictors": np.full((COUNT, 2), "a")}, "must hold numbers"),
        ({"predictors": ["w"], "test": "score"}, "test"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(ss.InputError, match=cause):
        ss.scan(MODEL, subjects(), **options)


def test_a_misspelt_covariate_is_set_against_all_the_columns():
    with pytest.raises(ss.FormulaError, match="Did you mean 'age'"):
        ss.scan("y ~ agee", subjects(), predictors=variants())


def test_rows_in_another_order_are_refused():
    with pytest.raises(ss.DataError, match="labelled otherwise"):
        ss.scan(MODEL, subjects(), predictors=variants()[::-1])


@pytest.mark.parametrize("kind", ["quantile", "volcano"])
def test_plots_show_every_p_value(kind):
    ax = ss.scan(MODEL, subjects(), predictors=variants()).plot(kind)
    points = [item for item in ax.collections if item.get_label().startswith("Adjusted")]
    assert sum(len(item.get_offsets()) for item in points) == 8
