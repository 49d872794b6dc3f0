"""Seeded random formulas, labels and sort orders against live R.

The fixed formulas, with R's recorded answers, are in r_reference/cases/model_matrix.py.
"""

import random

import numpy as np
import pandas as pd
import pytest

import smallsample as ss
from smallsample.errors import FormulaError
from smallsample.formula import model_matrix

pytestmark = pytest.mark.r("splines")


def random_terms(choose, depth):
    if depth == 0 or choose.random() < 0.2:
        return choose.choice(["dose", "g", "x", "z", "flag", "poly(n, 2)"])
    operator = choose.choice(["+", "+", "+", ":", ":", "*", "/", "%in%", "-", "^"])
    if operator == "^":
        return f"({random_terms(choose, depth - 1)})^{choose.choice([2, 3])}"
    text = f"{random_terms(choose, depth - 1)} {operator} {random_terms(choose, depth - 1)}"
    return choose.choice([text, f"({text})"])


def assert_agrees(result):
    check = ss.crosscheck(result)
    assert check.agrees, f"{result.title}\n{check}"


def test_random_term_algebra(table):
    choose, compared = random.Random(1), 0
    for _ in range(60):
        formula = f"y ~ {choose.choice(['', '0 + '])}{random_terms(choose, 3)}"
        try:
            result = model_matrix(formula, table)
        except FormulaError as error:
            assert "has none on one side" in str(error)
            continue
        assert_agrees(result)
        compared += 1
    assert compared >= 50


@pytest.mark.filterwarnings("ignore::smallsample.errors.SmallSampleWarning")
@pytest.mark.parametrize("seed", range(3))
def test_levels_sort_and_print_as_in_r(seed):
    choose = random.Random(seed)
    alphabets = [" _-.,(/+<=>$019aAbBzZ", "aAáàäÄåæeéÉßsøoñnçc", "µμβΔ≤≥<°±%1²2яЯa"]
    words = sorted(
        {"".join(choose.choices(alphabets[seed], k=choose.randint(1, 3))) for _ in range(90)}
    )
    numbers = [
        round(choose.random(), choose.randint(1, 17)) * 10.0 ** choose.randint(-7, 14)
        for _ in words
    ]
    table = pd.DataFrame({"word": words, "number": np.array(numbers)})
    assert_agrees(model_matrix("~ 0 + word + factor(number)", table))
