"""The `simultaneous` command."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from smallsample.cli.groups import given, refuse_options
from smallsample.cli.model import (
    At,
    Estimator,
    Formula,
    ModelOptions,
    held_values,
    refuse_fitting_method,
)
from smallsample.cli.output import Alpha, Alternative, CheckOptions, OutputOptions, Seed
from smallsample.cli.reading import File, FileOptions

if TYPE_CHECKING:
    from smallsample.models.fit import Fit

Rank = Annotated[int | None, Option(metavar="N", help="Scheffe's degrees of freedom.")]
Compare = Annotated[
    bool, Option("--compare", help="Compare the methods' critical values and widths instead.")
]


@dataclass(frozen=True)
class ContrastOptions:
    """The family of contrasts. Without any, it is every coefficient."""

    pairwise: Annotated[
        list[str] | None,
        Option(metavar="FACTOR", help="All pairs of levels; A:B for combinations. Repeatable."),
    ] = None
    versus_control: Annotated[
        list[str] | None,
        Option(metavar="FACTOR", help="Each level against a control. Repeatable."),
    ] = None
    control: Annotated[
        str | None, Option(metavar="LEVEL", help="The control level; by default the first.")
    ] = None
    within: Annotated[
        list[str] | None,
        Option(metavar="FACTOR", help="Compare within each level of this factor. Repeatable."),
    ] = None
    at: At = None
    contrast: Annotated[
        list[str] | None,
        Option(metavar="EXPRESSION", help='A contrast such as "doseB - doseA". Repeatable.'),
    ] = None

    def __post_init__(self) -> None:
        if not self.versus_control:
            refuse_options(given(control=self.control), "a family without --versus-control")
        if not (self.pairwise or self.versus_control):
            refuse_options(
                given(within=self.within, at=self.at),
                "a family without --pairwise or --versus-control",
            )

    def family(self, fit: "Fit") -> Any:
        """Return the contrasts as `simultaneous` takes them."""
        from smallsample.simultaneous import pairwise, versus_control

        where = given(within=self.within, at=held_values(self.at, fit))
        parts = [
            *(pairwise(_factors(text), **where) for text in self.pairwise or ()),
            *(
                versus_control(_factors(text), self.control, **where)
                for text in self.versus_control or ()
            ),
            *(self.contrast or ()),
        ]
        return parts[0] if len(parts) == 1 else parts or None


def _factors(text: str) -> str | list[str]:
    """Split "age:group". A call such as `cut(x, 0:3)` is one factor."""
    return [part.strip() for part in text.split(":")] if ":" in text and "(" not in text else text


def simultaneous(
    *,
    file: File,
    formula: Formula,
    contrasts: ContrastOptions,
    method: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="exact (the default), tube, restricted-scheffe, scheffe, hunter-worsley, sidak, "
            "bonferroni or pointwise.",
        ),
    ] = None,
    scale: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="link (the default), odds-ratio, relative-risk or attributable-proportion.",
        ),
    ] = None,
    alternative: Alternative = None,
    alpha: Alpha = 0.05,
    region: Annotated[
        Literal["path", "hull"] | None, Option(help="What the tube surrounds; by default a path.")
    ] = None,
    rank: Rank = None,
    seed: Seed = None,
    compare: Compare = False,
    estimator: Estimator = None,
    model: ModelOptions,
    output: OutputOptions,
    check: CheckOptions,
    reading: FileOptions,
) -> None:
    """Intervals that hold together for a family of contrasts.

    Example: smallsample simultaneous depression "cbind(high, low) ~ age + group" --pairwise age
    """
    from smallsample.simultaneous import compare_methods
    from smallsample.simultaneous import simultaneous as intervals

    refuse_fitting_method(method)
    shared = given(alternative=alternative, alpha=alpha, seed=seed)
    own = given(method=method, scale=scale, region=region, rank=rank)
    if compare:
        refuse_options(own, "--compare")
    fit = model.fit(file, formula, estimator, reading)
    function = compare_methods if compare else intervals
    result = function(fit, contrasts.family(fit), **shared, **own)
    output.show(result)
    check.run(result, output)
