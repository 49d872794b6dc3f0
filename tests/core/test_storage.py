import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import smallsample as ss
from smallsample.core.codec import decode, encode
from smallsample.core.record import Call, UserFunction
from smallsample.core.storage import find_kind


def round_trip(value):
    return decode(json.loads(json.dumps(encode(value), allow_nan=False)), find_kind)


@pytest.fixture(scope="module")
def fit():
    return ss.firth("diabetic ~ glu", ss.datasets.load("pima"))


def test_a_table_keeps_types_levels_and_gaps():
    table = pd.DataFrame(
        {
            "count": pd.array([1, None, 3], dtype="Int64"),
            "flag": pd.array([True, None, False], dtype="boolean"),
            "size": [0.1 + 0.2, np.nan, -np.inf],
            "grade": pd.Categorical(["b", None, "a"], ["b", "a", "unused"], ordered=True),
            "band": pd.cut([1, 2, 3], 2),
            "naïve": ["é", None, "$"],
            "day": pd.to_datetime(["2020-01-01", None, "2021-03-04"]),
        },
        index=pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["site", "visit"]),
    )
    pd.testing.assert_frame_equal(round_trip(table), table, check_exact=True)


@pytest.mark.parametrize(
    "value", [(1, [2.5, None]), {"$": 1}, {1: "a", (2, 3): "b"}, {"a": {"b": float("inf")}}]
)
def test_containers_come_back_as_they_were(value):
    assert round_trip(value) == value


def test_arrays_keep_shape_and_type():
    for array in (np.arange(6).reshape(2, 3), np.array([np.nan, 1.0]), np.zeros((0, 2), bool)):
        again = round_trip(array)
        assert again.dtype == array.dtype
        np.testing.assert_array_equal(again, array)


def test_a_reopened_fit_answers_new_questions(fit, tmp_path):
    fit.to_json(tmp_path / "fit.json")
    again = ss.from_json(tmp_path / "fit.json")
    assert again.summary() == fit.summary()
    np.testing.assert_allclose(again.conf_int(0.2), fit.conf_int(0.2), rtol=1e-9)
    np.testing.assert_array_equal(again.predict({"glu": [150]}), fit.predict({"glu": [150]}))


def test_the_document_is_strict_json_with_a_plain_table():
    with pytest.warns(ss.SeparationWarning):
        fit = ss.glm("y ~ x", {"y": [0, 0, 1, 1], "x": [1, 2, 3, 4]})
    document = json.loads(fit.to_json(), parse_constant=pytest.fail)
    assert document["format_version"] == 1
    assert document["table"][1]["estimate"] == "inf"
    assert document["table"][1]["p_value"] is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document: document.update(format_version=99), "Upgrade"),
        (lambda document: document.pop("result"), "not a stored result"),
        (lambda document: document["result"].update(kind="Popen"), "Unknown kind"),
        (lambda document: document["result"]["fields"].update(later=1), "later"),
        (lambda document: document["result"]["fields"].pop("params"), "damaged"),
    ],
)
def test_a_document_that_cannot_be_opened_whole_is_refused(fit, change, message):
    document = json.loads(fit.to_json())
    change(document)
    with pytest.raises(ss.InputError, match=message):
        ss.from_json(json.dumps(document))


def test_unreadable_sources_are_named(tmp_path):
    with pytest.raises(ss.InputError, match="Cannot read"):
        ss.from_json(tmp_path / "absent.json")
    with pytest.raises(ss.InputError, match="not valid JSON"):
        ss.from_json('{"format_version": 1,')


def test_pickling_keeps_a_lambda_and_json_keeps_its_name():
    call = Call.of("anything", theta=lambda value: value + 1)
    assert pickle.loads(pickle.dumps(call)).arguments["theta"](1) == 2
    stored = round_trip(call).arguments["theta"]
    assert isinstance(stored, UserFunction)
    with pytest.raises(ss.InputError, match="does not hold the code"):
        stored(1)


def test_results_are_frozen_and_pickle(fit):
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.llf = 0.0
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


def test_the_notebook_view_escapes_users_text():
    table = {"y": [0, 1, 0, 1, 1, 0], "g": ["a", "a", "<script>", "<script>", "a", "<script>"]}
    page = ss.firth("y ~ 0 + g", table)._repr_html_()
    assert "<script>" not in page
    assert "g&lt;script&gt;" in page
