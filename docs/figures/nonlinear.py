"""Draw the bands of docs/nonlinear.md."""

from pathlib import Path

import smallsample as ss
from smallsample.core.plotting import panels

ASSAY = {
    "conc": [0.5, 1, 1.5, 2, 3, 4, 6, 8, 10],
    "rate": [2.4, 3.1, 4.9, 4.6, 6.5, 6.2, 7.9, 7.6, 8.6],
}
DOSES = {"dose": [0, 1, 2, 3, 4, 5, 6], "dead": [3, 4, 7, 14, 23, 27, 29], "n": [30] * 7}


def main() -> None:
    left, right = panels(1, 2, size=(10, 3.8))
    fit = ss.nls("rate ~ SSmicmen(conc, Vm, K)", ASSAY)
    ss.band(fit, over={"conc": (0, 12)}).plot(ax=left)
    formula = "cbind(dead, n - dead) ~ c + (1 - c) * plogis(a + b * dose)"
    start = {"c": 0.1, "a": -4, "b": 1}
    toxic = ss.nls(formula, DOSES, start=start, lower={"c": 0}, family="binomial")
    ss.band(toxic).effective_dose([0.5, 0.75]).plot(ax=right)
    left.figure.savefig(Path(__file__).parents[1] / "images" / "nonlinear.png", dpi=80)


if __name__ == "__main__":
    main()
