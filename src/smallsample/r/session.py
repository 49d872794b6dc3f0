"""The embedded R: started on first use, and entered by one thread at a time."""

import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from smallsample.errors import RError, RUnavailableError, RWarning, warn
from smallsample.r import requirements
from smallsample.r.convert import from_r, to_r
from smallsample.r.files import script_text


@dataclass(frozen=True)
class Reply:
    """All that came of one call into R."""

    value: Any
    warnings: tuple[str, ...]
    printed: str
    seconds: float
    """Elapsed time measured inside R, without conversion either way."""


# Scripts that build on another, and not on common.R alone.
_EXTENDS = {"logistf_curves": "logistf_terms"}


class _Session:
    """R, with each script of ``r_reference/R`` loaded once into an environment of its own."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._failure: str | None = None
        self._scripts: dict[str, Any] = {}
        self._rinterface: Any = None

    def start(self) -> None:
        with self._lock:
            if self._rinterface is None and self._failure is None:
                try:
                    self._rinterface = _start_rpy2()
                except Exception as error:  # A mismatched rpy2 raises cffi's own error types.
                    self._failure = requirements.explain_failure(str(error).strip())
            if self._failure is not None:
                raise RUnavailableError(self._failure)

    def call(self, script: str, function: str, arguments: dict[str, Any]) -> dict[str, Any]:
        self.start()
        from rpy2.rinterface_lib import embedded, openrlib

        with openrlib.rlock:  # rpy2's lock, so that its other users wait as well.
            try:
                run = self._environment("session")["run_guarded"]
                outcome = run(self._environment(script), to_r(function), to_r(arguments))
                return dict(from_r(outcome))
            except embedded.RRuntimeError as error:
                raise RError(f"R failed: {str(error).strip()}") from None

    def _environment(self, script: str) -> Any:
        if script not in self._scripts:
            base = self._rinterface.baseenv
            top, above = script in ("common", "session"), _EXTENDS.get(script, "common")
            parent = self._rinterface.globalenv if top else self._environment(above)
            environment = base["new.env"](parent=parent)
            code = base["parse"](text=to_r(script_text(script)), **{"keep.source": to_r(False)})
            base["eval"](code, environment)
            self._scripts[script] = environment
        return self._scripts[script]


def _start_rpy2() -> Any:
    if requirements.r_home() is None:
        raise OSError("no R")  # Asked first, as R ends the process when its home is wrong.
    with _library_path_kept():
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        if not embedded.isinitialized():
            embedded.set_initoptions(("rpy2", "--quiet", "--no-save", "--no-restore"))
            with warnings.catch_warnings():  # About R's variables, and starting in a thread.
                warnings.simplefilter("ignore")
                rinterface.initr(interactive=False)
    return rinterface


@contextmanager
def _library_path_kept() -> Iterator[None]:
    """Undo rpy2's change to the library path, which can give child processes another Python."""
    before = os.environ.get("LD_LIBRARY_PATH")
    try:
        yield
    finally:
        os.environ.pop("LD_LIBRARY_PATH", None)
        if before is not None:
            os.environ["LD_LIBRARY_PATH"] = before


_SESSION = _Session()
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def run_r(script: str, function: str, /, **arguments: Any) -> Reply:
    """Call R like `call_r`, but return its warnings, printing and time beside the value."""
    outcome = _SESSION.call(script, function, arguments)
    if package := outcome["missing_package"]:
        raise _missing(package)
    if outcome["error"] is not None:
        raise RError(f"R stopped: {outcome['error']}")
    return Reply(
        value=outcome["value"],
        warnings=tuple(dict.fromkeys(outcome["warnings"])),
        printed="\n".join(outcome["printed"]),
        seconds=outcome["seconds"],
    )


def call_r(script: str, function: str, /, **arguments: Any) -> Any:
    """Call ``function`` of ``r_reference/R/<script>.R`` on plain data and return plain data.

    The keywords are the R function's arguments; `smallsample.r.convert` lists the types. R's
    warnings arrive as `RWarning` and its errors as `RError`. What it prints is dropped.
    """
    reply = run_r(script, function, **arguments)
    if (collected := _COLLECTED.get()) is not None:
        collected.extend(reply.warnings)
    else:
        for message in reply.warnings:
            warn(f"R: {message}", RWarning)
    return reply.value


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather R's warnings in a list instead of issuing them. Other threads are not affected."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def r_versions(packages: Iterable[str] = ()) -> dict[str, str]:
    """Return the versions of R and of ``packages``; raise `RUnavailableError` if one is absent."""
    found = call_r("common", "installed_versions", packages=list(packages))
    for package, version in found.items():
        if version is None:
            raise _missing(package)
    return dict(found)


def why_unavailable(*packages: str) -> str | None:
    """Say what keeps R or one of ``packages`` from running, or return None if nothing does."""
    try:
        r_versions(packages)
    except RUnavailableError as error:
        return str(error)
    return None


def available(*packages: str) -> bool:
    """Tell whether R runs from Python and has ``packages``."""
    return why_unavailable(*packages) is None


def _missing(package: str) -> RUnavailableError:
    command = requirements.package_command(package)
    return RUnavailableError(f"The R package {package} is missing. Install it with: {command}")
