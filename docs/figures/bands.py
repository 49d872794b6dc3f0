"""Draw the bands of docs/bands.md."""

from pathlib import Path

import smallsample as ss
from smallsample.core.plotting import panels


def main() -> None:
    pima, (left, right) = ss.datasets.load("pima"), panels(1, 2, size=(10, 3.8))
    line = ss.glm("diabetic ~ glu", pima, method="firth")
    ss.band(line, over={"glu": (140, 199)}).plot(ax=left)
    curved = ss.glm("diabetic ~ ns(glu, 2) + bmi", pima, method="firth")
    ss.band(curved, over={"glu": (100, 180), "bmi": (25, 40)}).plot(ax=right)
    left.figure.savefig(Path(__file__).parents[1] / "images" / "bands.png", dpi=80)


if __name__ == "__main__":
    main()
