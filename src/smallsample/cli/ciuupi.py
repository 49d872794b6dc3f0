"""The `ciuupi` command."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from smallsample.cli.groups import given, refuse_options
from smallsample.cli.model import GLMOptions, ModelOptions
from smallsample.cli.output import Alpha, CheckOptions, OutputOptions
from smallsample.cli.reading import FILE_HELP, FileOptions
from smallsample.cli.status import tell
from smallsample.errors import InputError

if TYPE_CHECKING:
    from smallsample.core.result import Result

_COLUMNS = ("compound", "responded", "n", "dose", "log_dose")
_SETTINGS = ("alpha", "spline", "lam", "d", "intervals", "precise")
_DESIGN = ("rho", "df", "objective", *_SETTINGS)
_INTERVAL = ("theta", "tau", "t", "sigma", "method", "objective", *_SETTINGS)
_ASSAY = (*_COLUMNS, "percent", "compounds", "link", "method", *_SETTINGS)


@dataclass(frozen=True)
class PriorOptions:
    """The options of `ciuupi_design`, `ciuupi` and `bioassay`."""

    rho: Annotated[
        float | None, Option(metavar="NUMBER", help="Design: the correlation of theta and tau.")
    ] = None
    df: Annotated[
        int | None,
        Option(metavar="N", help="Design: residual degrees of freedom, if sigma is estimated."),
    ] = None
    theta: Annotated[
        str | None, Option(metavar="EXPRESSION", help="Interval: the parameter of interest.")
    ] = None
    tau: Annotated[
        str | None, Option(metavar="EXPRESSION", help="Interval: what the information is about.")
    ] = None
    t: Annotated[
        float | None, Option(metavar="NUMBER", help="Interval: tau's supposed value; by default 0.")
    ] = None
    sigma: Annotated[
        float | None, Option(metavar="NUMBER", help="Interval: a linear model's known sigma.")
    ] = None
    compound: Annotated[
        str | None, Option(metavar="COLUMN", help="Bioassay: the compound of each group.")
    ] = None
    dose: Annotated[str | None, Option(metavar="COLUMN", help="Bioassay: the dose.")] = None
    log_dose: Annotated[
        str | None, Option(metavar="COLUMN", help="Bioassay: the dose's base-10 logarithm.")
    ] = None
    responded: Annotated[
        str | None, Option(metavar="COLUMN", help="Bioassay: the number that responded.")
    ] = None
    n: Annotated[str | None, Option(metavar="COLUMN", help="Bioassay: the group's size.")] = None
    percent: Annotated[
        float | None, Option(metavar="Z", help="Bioassay: the z of EDz; by default 50.")
    ] = None
    compounds: Annotated[
        tuple[str, str] | None,
        Option(metavar="FIRST SECOND", help="Bioassay: the two to compare, in order."),
    ] = None
    method: Annotated[
        Literal["likelihood", "wald"] | None, Option(help="By default likelihood.")
    ] = None
    alpha: Alpha = 0.05
    spline: Annotated[Literal["natural", "clamped"] | None, Option(help="By default natural.")] = (
        None
    )
    objective: Annotated[
        int | None, Option(metavar="1|2", help="The definition of scaled expected length.")
    ] = None
    lam: Annotated[
        float | None, Option(metavar="NUMBER", help="Lambda; by default the standard value.")
    ] = None
    d: Annotated[
        float | None, Option(metavar="NUMBER", help="Where the interval becomes the usual one.")
    ] = None
    intervals: Annotated[int | None, Option(metavar="N", help="Spline intervals up to d.")] = None
    precise: Annotated[
        bool | None, Option("--precise", help="Keep the coverage within 1e-6 of nominal.")
    ] = None


def ciuupi(
    *,
    file: Annotated[str | None, Argument(metavar="FILE", help=FILE_HELP)] = None,
    formula: Annotated[str | None, Argument(metavar="FORMULA", help="An R formula.")] = None,
    prior: PriorOptions,
    model: GLMOptions,
    output: OutputOptions,
    check: CheckOptions,
    reading: FileOptions,
) -> None:
    """Intervals that use uncertain prior information.

    \b
    A design:    smallsample ciuupi --rho -0.5
    An interval: smallsample ciuupi pima "diabetic ~ glu + bmi" --theta glu --tau bmi
    A bioassay:  smallsample ciuupi grewal --compound drug --log-dose log_dose \\
                     --responded responded --n n --percent 60
    """
    from smallsample.prior import ciuupi as interval
    from smallsample.prior import ciuupi_design

    options = given(**vars(prior))
    result: Result
    if file is None:
        _check(options | given(**vars(model), **vars(reading)), _DESIGN, "a design (no FILE)")
        _demand(options, ["rho"], "Without FILE, ciuupi makes a design")
        result = ciuupi_design(**options)
    elif formula is None:
        result = _bioassay(file, options | given(**vars(model)), reading)
    else:
        _check(options, _INTERVAL, "an interval (FILE and FORMULA)")
        _demand(options, ["theta", "tau"], "With FILE and FORMULA, ciuupi gives an interval")
        fit = ModelOptions(**vars(model)).fit(file, formula, "ml", reading)
        result = interval(fit, **options)
    output.show(result)
    if file is None and (check.check_r or check.report) and not check.witness:
        quick = "cpciuupi" if prior.df is None else "cpciuupi2"
        tell(f"R takes minutes to solve a design. --witness {quick} only has it evaluate ours.")
    check.run(result, output)


def _bioassay(file: str, options: dict[str, Any], reading: FileOptions) -> "Result":
    from smallsample.formula.columns import level_label
    from smallsample.prior import bioassay

    _check(options, _ASSAY, "a bioassay (FILE without FORMULA)")
    _demand(options, _COLUMNS[:3], "With FILE and no FORMULA, ciuupi analyses a bioassay")
    data = reading.read(file, [options[name] for name in _COLUMNS if name in options])
    if "compounds" in options and options["compound"] in data:
        values = {level_label(value): value for value in data[options["compound"]].unique()}
        options["compounds"] = [values.get(name, name) for name in options["compounds"]]
    return bioassay(data, **options)


def _check(options: dict[str, Any], accepted: tuple[str, ...], task: str) -> None:
    refuse_options([name for name in options if name not in accepted], task)


def _demand(options: dict[str, Any], needed: Iterable[str], task: str) -> None:
    if absent := [f"--{name}" for name in needed if name not in options]:
        raise InputError(f"{task}, and needs {' and '.join(absent)}. See ciuupi --help.")
