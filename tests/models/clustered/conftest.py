import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import smallsample as ss


@pytest.fixture(scope="session")
def teratology():
    return ss.datasets.load("teratology")


@pytest.fixture(scope="session")
def pups(teratology):
    """The teratology data with a row for each pup, shuffled."""
    long = teratology.melt(["litter", "treated"], var_name="fate", value_name="count")
    long["alive"] = (long["fate"] == "survived").astype(int)
    return long.loc[long.index.repeat(long["count"])].sample(frac=1, random_state=0)


@pytest.fixture(scope="session")
def visits():
    """Forty shuffled clusters of one to four visits."""
    random = np.random.RandomState(3)
    subject, visit = np.repeat(np.arange(40), 4), np.tile(np.arange(4), 40)
    x, effect = random.normal(size=160), random.normal(size=40)[subject]
    time = random.uniform(0.5, 2, 160)
    table = pd.DataFrame(
        {
            "subject": subject,
            "visit": visit,
            "arm": subject % 2,
            "x": x,
            "time": time,
            "w": random.randint(1, 4, 160),
            "y": random.binomial(1, expit(0.7 * x + 1.4 * effect)),
            "events": random.poisson(time * np.exp(0.3 * x + 0.6 * effect)),
        }
    )
    return table.sample(130, random_state=1).reset_index(drop=True)


@pytest.fixture(scope="session")
def corneal():
    return ss.datasets.load("corneal")
