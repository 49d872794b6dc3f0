"""The engine of a result that R computed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from smallsample.core.record import Call, Engine, record
from smallsample.r.catalogue import tool_module
from smallsample.r.session import r_versions


@record
class REngine(Engine):
    """Sends later questions to the ``QUESTIONS`` of the module ``tool`` in ``r.tools``."""

    tool: str

    @classmethod
    def of(cls, tool: str, packages: Iterable[str] = ()) -> REngine:
        """Return the engine of an adapter, with the versions of R and ``packages`` now in use."""
        return cls(name="R", tool=tool, versions=r_versions(packages))

    def ask(self, call: Call, question: str, /, **arguments: Any) -> Any:
        """Have R answer a further question about the result of ``call``."""
        questions = getattr(tool_module(self.tool), "QUESTIONS", {})
        if question not in questions:
            return super().ask(call, question, **arguments)
        return questions[question](call, **arguments)
