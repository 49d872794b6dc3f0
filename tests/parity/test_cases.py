"""Every parity case, against R's recorded answers and against live R."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd
import pytest

from smallsample.core.record import Call, Engine, Record
from smallsample.r.answers import ask_live, read_recording
from smallsample.r.catalogue import all_witnesses
from smallsample.r.checking import judge
from smallsample.r.suite import find_entries, orphaned_recordings

ENTRIES = {entry.name: entry for entry in find_entries()}


@cache
def native(name):
    return ENTRIES[name].run()


def recorded_witnesses(entry):
    return list(read_recording(entry.path).answers) if entry.path.is_file() else []


def live_parameters():
    packages = {witness.name: witness.packages for witness in all_witnesses()}
    for name, entry in ENTRIES.items():
        for witness in recorded_witnesses(entry):
            marks = [pytest.mark.r(*packages.get(witness, ()))]
            marks += [pytest.mark.slow_r] if entry.case.slow else []
            yield pytest.param(name, witness, marks=marks, id=f"{name}-{witness}")


def assert_agrees(check):
    assert check.agrees, f"{check.witness}:\n{check.rows[~check.rows['agrees']].iloc[:20, :6]}"


@pytest.mark.parametrize("name", ENTRIES)
def test_agrees_with_recorded_r(name):
    entry, result = ENTRIES[name], native(name)
    for witness in entry.witnesses(result):
        answer = entry.recorded_answer(result, witness)
        assert {"R", *witness.packages} <= set(answer.versions)
        assert_agrees(judge(result, witness, answer))


@pytest.mark.parametrize(("name", "witness_name"), list(live_parameters()))
def test_agrees_with_live_r(name, witness_name):
    result = native(name)
    (witness,) = [item for item in ENTRIES[name].witnesses(result) if item.name == witness_name]
    assert_agrees(judge(result, witness, ask_live(witness, result.call)))


def spoil(value, error):
    """Return a copy in which every computed float is off by a relative error."""
    if isinstance(value, Call | Engine):
        return value
    if isinstance(value, Record):
        fields = {key: item for key, item in value.__getstate__().items() if key != "alpha"}
        return dataclasses.replace(value, **spoil(fields, error))
    if isinstance(value, dict):
        return {key: spoil(item, error) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return type(value)(spoil(item, error) for item in value)
    if isinstance(value, pd.DataFrame):
        return value.apply(lambda column: spoil(column, error))
    is_array = isinstance(value, np.ndarray | pd.Series) and value.dtype.kind == "f"
    return value * (1 + error) if is_array or isinstance(value, float) else value


@pytest.mark.parametrize("witness", all_witnesses(), ids=lambda witness: witness.name)
def test_a_slightly_wrong_result_fails(witness):
    names = [name for name, entry in ENTRIES.items() if witness.name in recorded_witnesses(entry)]
    assert names, "every witness needs a parity case"
    result = native(names[0])
    answer = ENTRIES[names[0]].recorded_answer(result, witness)
    assert judge(spoil(result, 0.0), witness, answer).agrees
    assert not judge(spoil(result, witness.sensitivity), witness, answer).agrees


def test_witness_names_are_unique():
    names = [witness.name for witness in all_witnesses()]
    assert len(set(names)) == len(names)


def test_every_recording_belongs_to_a_case():
    assert orphaned_recordings() == []
