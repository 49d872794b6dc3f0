import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def kinetics():
    """Michaelis-Menten rates in two groups."""
    conc = np.tile([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 4)
    state = np.repeat(["untreated", "treated"], 12)
    noise = 8 * np.random.RandomState(3).standard_normal(24)
    rate = np.where(state == "treated", 210, 180) * conc / (0.06 + conc) + noise
    return pd.DataFrame({"conc": conc, "rate": rate, "state": state})


@pytest.fixture
def doses():
    return pd.DataFrame({"x": np.arange(6.0), "r": [0, 2, 6, 13, 19, 20], "n": 20})
