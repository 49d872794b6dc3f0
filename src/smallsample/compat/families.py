"""R's family objects."""

import re
from collections.abc import Callable
from typing import Any, ClassVar

from smallsample.compat.results import Readers, RList
from smallsample.compat.signatures import r_function
from smallsample.core.checks import check_choice
from smallsample.errors import InputError
from smallsample.families import Family, get_family

_WRITTEN = re.compile(r"""\s*([\w.]+)\s*\(\s*(?:link\s*=\s*)?["']?([\w./^]*)["']?\s*\)\s*""")
_R_NAMES = {"gamma": "Gamma", "inverse-gaussian": "inverse.gaussian"}
_NATIVE_NAMES = {theirs: ours for ours, theirs in _R_NAMES.items()}
_MAKERS: list[Callable[..., RList]] = []
_VARIANCES = {
    "constant": "gaussian",
    "mu(1-mu)": "quasibinomial",
    "mu": "quasipoisson",
    "mu^2": "gamma",
    "mu^3": "inverse-gaussian",
}


def _native(family: RList) -> Family:
    fields = family._fields
    name = _VARIANCES[fields["varfun"]] if "varfun" in fields else fields["family"]
    if "theta" in fields:
        return get_family("negative-binomial", fields["link"]).held_at(fields["theta"])
    name = "negative-binomial" if name.startswith("Negative") else _NATIVE_NAMES.get(name, name)
    return get_family(name, fields["link"])


class RFamily(RList):
    """A family, with R's functions of its link and its variance."""

    READERS: ClassVar[Readers] = {
        "linkfun": lambda family: _native(family).link.function,
        "linkinv": lambda family: _native(family).link.inverse,
        "mu.eta": lambda family: _native(family).link.slope,
        "variance": lambda family: _native(family).variance,
    }

    def _text(self) -> str:
        return f"\nFamily: {self.family} \nLink function: {self.link} \n"


def family_list(name: str, link: str | None) -> RList:
    """A checked family, from its name here or in R."""
    link = get_family(_NATIVE_NAMES.get(name, name), link).link.name
    return RFamily({"family": _R_NAMES.get(name, name), "link": link})


def _maker(name: str) -> Callable[..., RList]:
    def make(link: str = family_list(name, None).link) -> RList:
        """R's family of this name, with any link that R allows for it."""
        return family_list(name, link)

    make.__name__ = make.__qualname__ = name.replace(".", "_")
    _MAKERS.append(r_function()(make))
    return _MAKERS[-1]


binomial, quasibinomial = _maker("binomial"), _maker("quasibinomial")
poisson, quasipoisson = _maker("poisson"), _maker("quasipoisson")
gaussian, Gamma, inverse_gaussian = _maker("gaussian"), _maker("Gamma"), _maker("inverse.gaussian")


@r_function()
def quasi(link: str = "identity", variance: str = "constant") -> RList:
    """A variance function with an estimated dispersion, and a link of the family that has it."""
    variance = check_choice("variance", str(variance).replace(" ", ""), _VARIANCES)
    family = RFamily({"family": "quasi", "link": link, "varfun": variance})
    _native(family)
    return family


_MAKERS.append(quasi)


def r_family(family: Any) -> RList:
    """The family for ``"binomial"``, ``binomial`` or ``binomial(...)``."""
    if isinstance(family, str):
        written = _WRITTEN.fullmatch(family)
        name, link = written.groups() if written else (family, None)
        family = quasi(link or "identity") if name == "quasi" else family_list(name, link or None)
    elif any(family is maker for maker in _MAKERS):
        family = family()
    if not (isinstance(family, RList) and "linkinv" in family):
        raise InputError(
            "family must be written as 'binomial', binomial or binomial(link='probit'), not as a "
            f"{type(family).__name__}. As in R, it comes before data: name the table with data=."
        )
    return family


def read_family(family: Any) -> dict[str, Any]:
    """The native ``family`` and ``link`` for any way that R writes them."""
    own = _native(r_family(family))
    return {"family": own.name, "link": own.link.name}
