"""Draw the picture of docs/clustered.md."""

from pathlib import Path

import smallsample as ss
from smallsample.core.plotting import panels


def main() -> None:
    left, right = panels(1, 2, size=(10, 3.8))
    teratology = ss.datasets.load("teratology")
    models = ss.compare_clustered("cbind(survived, died) ~ treated", teratology, cluster="litter")
    models.plot(ax=left)
    mixed = ss.glmm("cbind(survived, died) ~ treated + (1 | litter)", teratology)
    mixed.check_quadrature(nodes=9).plot(ax=right)
    left.figure.savefig(Path(__file__).parents[1] / "images" / "clustered.png", dpi=80)


if __name__ == "__main__":
    main()
