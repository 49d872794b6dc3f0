import numpy as np
import pytest

import smallsample as ss


@pytest.fixture(scope="session")
def hyperbola():
    x = np.linspace(0.5, 10, 10)
    y = 10 * x / (2 + x) + 0.8 * np.random.RandomState(0).standard_normal(10)
    return ss.nls("y ~ SSmicmen(x, Vm, K)", {"x": x, "y": y})


@pytest.fixture(scope="session")
def logistic():
    return ss.glm("diabetic ~ glu", ss.datasets.load("pima"))


@pytest.fixture(scope="session")
def unbounded():
    """A straight line through the origin lies inside this fit's region."""
    data = {"x": [1, 2, 3, 4, 5, 6], "y": [1.3, 1.7, 3.2, 3.6, 4.9, 5.1]}
    return ss.nls("y ~ SSmicmen(x, Vm, K)", data)
