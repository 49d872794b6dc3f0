"""Draw the forest plot of docs/simultaneous.md."""

from pathlib import Path

import smallsample as ss


def main() -> None:
    fit = ss.glm("cbind(high, low) ~ age * group", ss.datasets.load("depression"), method="firth")
    ax = ss.simultaneous(fit, ss.pairwise("age", within="group"), scale="odds-ratio").plot()
    ax.figure.savefig(Path(__file__).parents[1] / "images" / "simultaneous.png", dpi=90)


if __name__ == "__main__":
    main()
