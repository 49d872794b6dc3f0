"""Draw the conditional distributions of docs/exact.md."""

from pathlib import Path

import smallsample as ss
from smallsample.core.plotting import panels


def main() -> None:
    left, right = panels(1, 2, size=(10, 3.4))
    corneal, mice = ss.datasets.load("corneal"), ss.datasets.load("mice")
    ss.exact_clustered("cbind(rejected, grafts - rejected) ~ older", corneal).plot(ax=left)
    ss.exact_clustered("cbind(malformed, fetuses - malformed) ~ dose", mice).plot(ax=right)
    left.figure.savefig(Path(__file__).parents[1] / "images" / "exact.png", dpi=80)


if __name__ == "__main__":
    main()
