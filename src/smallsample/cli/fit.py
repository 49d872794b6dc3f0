"""The `fit` command."""

from typing import Annotated, Literal

from typer import Option

from smallsample.cli.model import METHOD_HELP, Formula, ModelOptions
from smallsample.cli.output import Alpha, CheckOptions, OutputOptions
from smallsample.cli.reading import File, FileOptions


def fit(
    *,
    file: File,
    formula: Formula,
    method: Annotated[str | None, Option("--method", metavar="METHOD", help=METHOD_HELP)] = None,
    model: ModelOptions,
    alpha: Alpha = 0.05,
    interval: Annotated[
        Literal["profile", "wald", "t"] | None,
        Option(help="The kind of limits. By default, what R's confint gives."),
    ] = None,
    output: OutputOptions,
    check: CheckOptions,
    reading: FileOptions,
) -> None:
    """Fit a regression model, with limits and tests.

    Example: smallsample fit pima "diabetic ~ glu" --method logistf
    """
    from smallsample.cli.fit_view import FitView
    from smallsample.core.checks import check_alpha

    check_alpha(alpha)
    result = model.fit(file, formula, method, reading)
    if alpha == 0.05 and interval is None:
        output.show(result)
    else:
        limits = interval or result.default_interval
        output.show(FitView(call=result.call, fit=result, alpha=alpha, method=limits))
    check.run(result, output)
