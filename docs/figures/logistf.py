"""Draw the pooled profile of docs/logistf.md."""

from pathlib import Path

import numpy as np

import smallsample as ss
from smallsample.core.plotting import panels


def main() -> None:
    pima, random = ss.datasets.load("pima"), np.random.default_rng(0)
    glucose = pima["glu"].to_numpy()
    draws = [np.r_[random.choice(glucose[8:], 8), glucose[8:]] for _ in range(5)]
    fits = [ss.firth("diabetic ~ glu", pima.assign(glu=draw)) for draw in draws]
    pooled, frames = ss.clip_profile(fits, "glu", alpha=0.005), panels(1, 3, size=(11, 3.6))
    pooled = ss.clip_profile(fits, "glu", values=pooled.values.tolist())
    for kind, ax in zip(("profile", "cdf", "density"), frames, strict=True):
        pooled.plot(kind, ax=ax)
    frames[0].figure.savefig(Path(__file__).parents[1] / "images" / "logistf.png", dpi=70)


if __name__ == "__main__":
    main()
