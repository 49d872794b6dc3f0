import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    random = np.random.default_rng(4)
    return pd.DataFrame(
        {
            "y": [0, 1, 1] * 8,
            "x": random.normal(size=24),
            "z": random.uniform(1, 3, 24),
            "n": random.integers(2, 9, 24),
            "g": list("badc") * 6,
            "flag": [True] * 10 + [False] * 14,
            "dose": pd.Categorical([10, 0] * 12, [10, 0, 5]),
        },
        index=np.arange(24)[::-1] + 100,
    )
