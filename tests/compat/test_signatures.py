"""Every export of the R packages exists, with R's arguments in R's order and R's defaults."""

import dis
import inspect
import math

import pytest

import smallsample as ss
from smallsample import compat
from smallsample.compat.nonlinear import Nls
from smallsample.compat.packages.brglm import Brglm
from smallsample.compat.packages.ciuupi import version_1_1, version_1_2
from smallsample.compat.packages.geepack import Geeglm
from smallsample.compat.packages.lme4.fits import Glmer
from smallsample.compat.packages.logistf.profiles import Profile
from smallsample.compat.packages.logistf.results import Logistf
from smallsample.compat.packages.multcomp.results import Glht
from smallsample.compat.packages.stats.glm_results import Glm
from smallsample.compat.signatures import r_function

PACKAGES = ("ciuupi", "ciuupi2", "logistf", "elrm")
EXPORTS = tuple(f'getNamespaceExports("{package}")' for package in PACKAGES)
OTHERS = """stats::glm stats::glm.control stats::nls stats::nls.control brglm::brglm
brglm::brglm.control arm::bayesglm lme4::glmer geepack::geeglm geepack::geese.control
multcomp::adjusted"""
METHODS = {
    "stats:::anova.glm": Glm,
    "stats:::add1.glm": Glm,
    "stats:::drop1.glm": Glm,
    "stats:::predict.glm": Glm,
    "stats:::summary.glm": Glm,
    "brglm:::confint.brglm": Brglm,
    "stats:::predict.nls": Nls,
    "stats:::summary.nls": Nls,
    "geepack:::anova.geeglm": Geeglm,
    "multcomp:::confint.glht": Glht,
    "multcomp:::summary.glht": Glht,
    "logistf:::plot.logistf.profile": Profile,
    **{f"lme4:::{name}.merMod": Glmer for name in ("anova", "confint", "drop1", "predict")},
    **{
        f"logistf:::{name}.logistf": Logistf
        for name in ("add1", "anova", "confint", "drop1", "extractAIC", "predict", "profile")
    },
}
# These exports are generics, whose arguments are those of a method.
THROUGH = {"flic": "default", "flac": "default", "backward": "logistf", "forward": "logistf"}
NEEDED = (*PACKAGES, "brglm", "arm", "lme4", "geepack", "multcomp")

# Each argument with its default, if that is one plain value.
R_SETUP = """
defaults <- function(f) {
  given <- formals(args(f))
  plain <- function(x) if (is.atomic(x) && length(x) == 1) as.character(x) else "?"
  sapply(given[names(given) != "..."], plain)
}
"""


def python_name(name):
    return "from_" if name == "from" else name.replace(".", "_")


@pytest.fixture(scope="module")
def pairs(ask_r):
    """For each R function, its arguments with their defaults, and the Python function."""
    found = {name: getattr(compat, python_name(name.split("::")[1])) for name in OTHERS.split()}
    for package, answer in zip(PACKAGES, ask_r("", EXPORTS).values(), strict=True):
        assert len(answer.values) >= 4
        for name in answer.values:
            own = getattr(compat, python_name(name))
            own = getattr(version_1_2, name) if package == "ciuupi" else own
            found[f"{package}:::{name}" + (f".{THROUGH[name]}" if name in THROUGH else "")] = own
    for name, kind in METHODS.items():
        found[name] = getattr(compat, name.split(":::")[1].split(".")[0]).dispatch(kind)
    found["multcomp:::glht.matrix"] = compat.glht
    answers = ask_r(R_SETUP, tuple(f"defaults({name})" for name in found)).values()
    return [
        (name, dict(zip(map(python_name, answer.rows), answer.values, strict=True)), function)
        for (name, function), answer in zip(found.items(), answers, strict=True)
    ]


@pytest.mark.r(*NEEDED)
def test_every_export_has_rs_arguments_in_rs_order(pairs):
    for name, theirs, function in pairs:
        parameters = inspect.signature(function).parameters.values()
        ours = [item.name for item in parameters if item.kind is not item.VAR_POSITIONAL]
        assert ours[: len(theirs)] == list(theirs), name
        assert all(
            item.kind is item.KEYWORD_ONLY
            for item in parameters
            if item.name in ours[len(theirs) :]
        )


@pytest.mark.r(*NEEDED)
def test_defaults_are_rs(pairs):
    # None stands for the fit's own setting, or for what the hypotheses say.
    inherited = {"firth", "level", "rhs"}
    for name, theirs, function in pairs:
        parameters = inspect.signature(function).parameters
        for argument, text in theirs.items():
            ours = parameters[argument].default
            if text == "?" or (ours is None and argument in inherited):
                continue
            if isinstance(ours, bool | str):
                assert (str(ours).upper() if isinstance(ours, bool) else ours) == text, (
                    name,
                    argument,
                )
            else:
                assert math.isclose(ours, float(text)), (name, argument)


# Arguments that steer only a solver, or only what R prints while it works.
WITHOUT_EFFECT = {"epsilon", "maxit", "br_epsilon", "br_maxit", "verbose", "quiet", "refit"}
WITHOUT_EFFECT |= {"start", "etastart", "mustart", "init", "beta0", "model", "y", "trace"}
WITHOUT_EFFECT |= {"Warning", "print_unnormalized_log_posterior", "p", "breaks", "ask"}
# The grid on which brglm interpolates limits that are roots here.
WITHOUT_EFFECT |= {"endpoint_tolerance", "max_zoom", "zero_bound", "stepsize", "stdn", "gridsize"}
WITHOUT_EFFECT |= {"scale", "method", "n_interpolations"}
# R ignores the test of a logistf fit too; the others steer its solver.
ONLY_IN = {"add1": {"test"}, "drop1": {"test"}, "geese": {"b", "alpha", "gm"}}
ONLY_IN["dwtest"] = {"iterations", "tol"}


@pytest.mark.r(*NEEDED)
def test_every_argument_is_read_or_refused_by_name(pairs):
    for name, _, function in pairs:
        code = inspect.unwrap(function).__code__
        loads = (item for item in dis.get_instructions(code) if "LOAD" in item.opname)
        read = {name for item in loads for name in names_in(item.argval)}
        named = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        assert set(named) - read - set(function.rules) <= WITHOUT_EFFECT or "locals" in read, name
        ignored = {key for key, rule in function.rules.items() if rule is None}
        assert ignored - WITHOUT_EFFECT <= ONLY_IN.get(function.label, set()), name
        parameters = inspect.signature(function).parameters.values()
        required = {
            item.name: None
            for item in parameters
            if item.default is item.empty and item.kind is not item.VAR_POSITIONAL
        }
        for argument in (key for key, rule in function.rules.items() if isinstance(rule, str)):
            with pytest.raises(ss.InputError, match=f"'{argument}' is not supported"):
                function(**required, **{argument: object()})


def test_an_argument_that_nothing_reads_is_caught_on_import():
    with pytest.raises(TypeError, match="forgotten"):
        r_function(usage="x, start=None, forgotten")(lambda x: x)


def names_in(value):
    return value if isinstance(value, tuple) else [value]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("bsciuupi", "alpha natural rho a c x"),
        ("bsspline", "x bsvec alpha natural"),
        ("cistandard", "a x y alpha sig"),
        ("ciuupi", "alpha a c x bsvec t y natural sig"),
        ("cpciuupi", "gam bsvec alpha natural rho a c x"),
        ("selciuupi", "gam bsvec alpha natural rho a c x"),
    ],
)
def test_the_usage_in_the_manual_of_ciuupi_1_1(name, arguments):
    assert name in compat.__all__
    assert list(inspect.signature(getattr(version_1_1, name)).parameters) == arguments.split()


def test_positions_take_the_places_that_names_leave():
    @r_function()
    def model(formula, family, data=None, *others, x=False):
        return formula, family, data, others, x

    assert model("f", "d", family="b") == model("f", "d", fam="b") == ("f", "b", "d", (), False)
    assert model("b", "d", 1, 2, formula="f", x=True) == ("f", "b", "d", (1, 2), True)
    with pytest.raises(ss.InputError, match="missing a required argument: 'family'"):
        model("f", data="d")
    with pytest.raises(ss.InputError, match="too many positional arguments"):
        compat.binomial("logit", link="probit")
    fit = compat.glm("diabetic ~ glu", ss.datasets.load("pima"), family=compat.binomial)
    assert repr(fit.call) == "glm(formula = diabetic ~ glu, family = binomial, data = data)"
