"""Draw the study of docs/coverage.md."""

from pathlib import Path

import smallsample as ss
from smallsample.core.plotting import panels


def main() -> None:
    fit = ss.glm("diabetic ~ glu", ss.datasets.load("pima"))
    study = ss.simulate_coverage(fit, estimators=["ml", "firth"])
    left, right = panels(1, 2, size=(11, 3.6))
    study.plot(ax=left).get_legend().remove()
    study.plot("shortness", ax=right)
    left.figure.savefig(Path(__file__).parents[1] / "images" / "coverage.png", dpi=80)


if __name__ == "__main__":
    main()
