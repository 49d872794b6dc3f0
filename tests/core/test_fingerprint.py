"""A fingerprint follows the inputs, and not how they are stored."""

import hashlib

import numpy as np
import pandas as pd
import pytest

from smallsample.core.fingerprint import ALL_DIGITS, fingerprint
from smallsample.core.record import Call

TABLE = pd.DataFrame({"x": [0.0, 2.0, np.nan], "g": ["a", "b", None]})


def test_the_format_is_fixed():
    text = b"[4\n1.5\nNA\n2:ab\nTrue\n"
    assert fingerprint([1.5, None, "ab", True]) == hashlib.sha256(text).hexdigest()


@pytest.mark.parametrize(
    "same",
    [
        TABLE.astype({"x": "Int32", "g": "string"}),
        TABLE.astype(object),
        TABLE.set_axis(["p", "q", "r"]),
        TABLE.assign(x=[-0.0, np.nextafter(2, 3), np.nan]),
    ],
)
def test_storage_and_last_bits_do_not_count(same):
    assert fingerprint(same) == fingerprint(TABLE)


def test_any_real_change_counts():
    variants = [
        TABLE,
        TABLE.assign(x=[0, 2.000001, np.nan]),
        TABLE.assign(x=[0, 2, 0]),
        TABLE.assign(g=["a", "b", "NA"]),
        TABLE.assign(g=pd.Categorical(TABLE["g"], ["a", "b"])),
        TABLE.assign(g=pd.Categorical(TABLE["g"], ["b", "a"])),
        TABLE.assign(g=pd.Categorical(TABLE["g"], ["a", "b"], ordered=True)),
        TABLE.rename(columns={"x": "z"}),
        TABLE[["g", "x"]],
        TABLE[::-1],
        np.zeros((2, 3)),
        np.zeros((3, 2)),
        Call.of("glm", data=TABLE, method="ml"),
        Call.of("glm", data=TABLE, method="firth"),
        Call.of("firth", data=TABLE, method="ml"),
    ]
    assert len(set(map(fingerprint, variants))) == len(variants)


def test_all_digits_see_the_last_bit():
    assert fingerprint(2.0, digits=ALL_DIGITS) != fingerprint(np.nextafter(2, 3), digits=ALL_DIGITS)
