"""``scan`` beside PLINK 2 and a loop over logistf, on one thread."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import smallsample as ss
from benchmarks.harness import Growth, Row, grow, in_turns, timed
from smallsample.r.session import call_r

LOOPED = 40  # logistf is timed on this many of the variants, and its time scaled up


def study(subjects: int, variants: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Five covariates, an outcome, and variants with frequencies from 0.5% to 30%."""
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.normal(size=(subjects, 5)), columns=list("abcde"))
    data["y"] = generator.binomial(1, special.expit(0.3 * data.sum(axis=1) - 1.5))
    dosages = np.empty((variants, subjects), dtype=np.int8)
    for row in dosages:
        row[:] = generator.binomial(2, generator.uniform(0.005, 0.3), subjects)
    return data, dosages.T


def write_for_plink(folder: Path, data: pd.DataFrame, dosages: np.ndarray) -> None:
    codes = np.array([3, 2, 0], np.uint8)[dosages.T].reshape(dosages.shape[1], -1, 4)
    packed = (codes << np.array([0, 2, 4, 6], np.uint8)).sum(axis=2, dtype=np.uint8)
    (folder / "g.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    variants = range(1, dosages.shape[1] + 1)
    (folder / "g.bim").write_text("".join(f"1 x{place} 0 {place} A C\n" for place in variants))
    (folder / "g.fam").write_text("".join(f"0 s{i} 0 0 0 {y + 1}\n" for i, y in data["y"].items()))
    covariates = data.drop(columns="y").rename(index="s{}".format)
    covariates.to_csv(folder / "g.cov", sep=" ", index_label="#IID")


def beside_plink(data: pd.DataFrame, dosages: np.ndarray) -> Row:
    ours = partial(ss.scan, "y ~ .", data, predictors=dosages, test="wald", workers=1)
    command = "plink2 --bfile g --covar g.cov --glm firth hide-covar --threads 1 --memory 1000"
    with tempfile.TemporaryDirectory() as folder:
        write_for_plink(Path(folder), data, dosages)
        theirs = partial(
            subprocess.run, command.split(), cwd=folder, check=True, capture_output=True
        )
        seconds = in_turns(
            *(partial(lambda job: timed(job, repeats=1)[0], job) for job in (ours, theirs)), turns=5
        )
        table = pd.read_csv(Path(folder, "plink2.PHENO1.glm.firth"), sep="\t")
    # Only the estimates compare: PLINK's standard errors are brglm2's, and ours are logistf's.
    gap = np.abs(ours().to_frame()["estimate"] - np.log(table["OR"])).max()
    job = "Firth scan with Wald tests: 2,000 variants, 2,000 subjects, 5 covariates"
    return Row(job, "`plink2 --glm firth`", *seconds, gap, 1e-3, 3)


def beside_logistf(data: pd.DataFrame, dosages: np.ndarray) -> Row:
    ours = partial(ss.scan, "y ~ .", data, predictors=dosages, limits=True, workers=1)
    theirs = partial(
        call_r, "fit_timing", "time_logistf_loop", data=data, variants=dosages[:, :LOOPED] * 1.0
    )
    seconds, peer_seconds = in_turns(
        lambda: timed(ours, repeats=2)[0], lambda: theirs()["seconds"], turns=20
    )
    figures = ours().to_frame()[["estimate", "lower", "upper", "p_value"]][:LOOPED].to_numpy()
    gap, share = np.abs(figures - theirs()["answer"]).max(), LOOPED / dosages.shape[1]
    peer = f"A loop over logistf with `plconf`, timed on {LOOPED} variants"
    job = "The same with likelihood-ratio tests and profile limits"
    return Row(job, peer, seconds, peer_seconds / share, gap, 1e-3, 100)


def run() -> Iterator[Row]:
    data, dosages = study(2000, 2000)
    yield beside_plink(data, dosages)
    yield beside_logistf(data, dosages)


def growth() -> Iterator[Growth]:
    def job(data: pd.DataFrame, dosages: np.ndarray) -> partial:
        return partial(ss.scan, "y ~ .", data, predictors=dosages, workers=1, progress=False)

    data, dosages = study(2000, 100_000)
    sizes = ("10,000 variants", "100,000 variants")
    yield grow(
        "Firth scan, 2,000 subjects", sizes, job(data, dosages[:, :10_000]), job(data, dosages)
    )
    data, dosages = study(50_000, 1000)
    sizes = ("5,000 subjects", "50,000 subjects")
    yield grow(
        "Firth scan, 1,000 variants", sizes, job(data[:5000], dosages[:5000]), job(data, dosages)
    )
