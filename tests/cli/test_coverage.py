from pathlib import Path

import pytest

import smallsample as ss

PIMA = 'coverage pima "diabetic ~ glu" --runs 30'


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--estimators ml,firth --seed 2", {"estimators": ["ml", "firth"], "seed": 2}),
        ("--intervals wald --alpha 0.1", {"intervals": "wald", "alpha": 0.1}),
        ("--coefficients glu=0.08", {"coefficients": {"glu": 0.08}}),
        ("--over glu=140:199 --points 3", {"over": {"glu": (140, 199)}, "points": 3}),
        ("--contrast '10 * glu'", {"contrasts": "10 * glu"}),
    ],
)
def test_flags_give_the_librarys_study(run, flags, options):
    fit = ss.glm("diabetic ~ glu", ss.datasets.load("pima"))
    expected = ss.simulate_coverage(fit, runs=30, **options).to_frame()
    run(f"{PIMA} {flags} --format csv").assert_gives(expected)


def test_a_planned_design_needs_no_response(run):
    Path("plan.csv").write_text("x,n\n0,10\n1,10\n2,12\n")
    design = {"x": [0, 1, 2], "n": [10, 10, 12]}
    expected = ss.simulate_coverage("y ~ x", design, [-1, 0.5], weights="n", runs=30).to_frame()
    line = 'coverage plan.csv "y ~ x" --weights n --coefficients=-1,0.5 --runs 30 --format csv'
    run(line).assert_gives(expected)


def test_a_checkpoint_and_a_plot(run):
    first = run(f"{PIMA} --checkpoint work.json --plot p.png --draw shortness")
    assert run(f"{PIMA} --checkpoint work.json").out == first.out != ""
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    run(f"{PIMA} --checkpoint work.json --seed 1").assert_refused("differs in: seed")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--intervals walld", "Did you mean 'wald'"),
        ("--coefficients 1,x", "needs a number"),
        ("--draw bias", "--plot"),
        ("--checkpoint no/where.json", "no folder"),
    ],
)
def test_bad_input(run, flags, cause):
    run(f"{PIMA} {flags}").assert_refused(cause)
