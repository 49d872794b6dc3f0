"""Turn the recorder's events into an analysis."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smallsample import compat
from smallsample.compat.absent import ABSENT
from smallsample.data.r_objects import ATOMIC, NULL, RObject, read_objects
from smallsample.errors import DataError
from smallsample.migration import saved
from smallsample.migration.exports import python_name
from smallsample.migration.figures import figures_in
from smallsample.migration.steps import Analysis, Arguments, Code, Column, Helper, Site, Step, Table
from smallsample.migration.values import argument_of, column_of

LONGEST_LITERAL, LARGEST_LITERAL_MATRIX = 12, 200
_PART_OF_TABLE = re.compile(r'([\w.]+)(?:\$([\w.]+)|\$`([^`]+)`|\[\["([^"]+)"\]\])')
_VARIABLE = re.compile(r"(?<![\w.$\"'])[^\W\d][\w.]*+(?!\(|::| =[^=])")

Event = dict[str, RObject]


def read_recording(scratch: Path, ending: str) -> Analysis:
    """Read what `recorder.record` left. ``ending`` is the message if R did not finish."""
    events: list[Event] = []
    for path in sorted(scratch.glob("events*")):
        with suppress(DataError):  # a crash may have cut the last batch short
            for batch in read_objects(path.read_bytes()):
                events += [event.named() for event in batch.value]
    return _Recording(events).analysis(ending)


def _number(event: Event, name: str = "id") -> int:
    return int(event[name].first)


def _tagged(kind: str, **fields: RObject) -> RObject:
    return RObject("pairs", [("kind", RObject("text", [kind])), *fields.items()])


def _file(name: str) -> str:
    return name.removeprefix("./")


class _Recording:
    def __init__(self, events: list[Event]) -> None:
        self.by_kind: dict[str, list[Event]] = {}
        for event in events:
            kind = event["kind"].first
            self.by_kind.setdefault("call" if kind in ("found", "again") else kind, []).append(
                event
            )
        self.plans = {_number(event): event for event in self.of("plan")}
        self.calls = {_number(event): event for event in self.of("call")}
        self.columns = {_number(event): event["values"] for event in self.of("column")}
        self.converted: dict[int, Any] = {}
        self.sites = {_number(event): self.site(event, "text") for event in self.of("site")}
        self.by_code_point = any(event["by_code_point"].first for event in self.of("started"))
        self.made: dict[int, Step | Helper] = {}

    def of(self, kind: str) -> list[Event]:
        return self.by_kind.get(kind, [])

    def site(self, event: Event, text: str) -> Site:
        line = _number(event, "line") if "line" in event else None
        file, target = (event.get(name, NULL).first or "" for name in ("file", "target"))
        return Site(_file(file), line, event[text].first, target)

    def analysis(self, ending: str) -> Analysis:
        found = Analysis()
        for event in sorted(self.of("call"), key=lambda event: _number(event, "statement")):
            event = self.in_full(event) if "like" in event else event
            step = self.found(event) if "fit" in event else self.call(event)
            if event.get("helper", NULL).first and not step.obstacle:
                self.made[_number(event)] = Helper(step.function, step.arguments)
            else:
                self.made[_number(event)] = step
                found.steps += [] if event.get("helper", NULL).first else [step]
        for event in reversed(self.of("name")):
            if isinstance(named := self.made.get(_number(event)), Step):
                named.name = event["name"].first
        found.files = {_file(item["path"].first): item["lines"].value for item in self.of("file")}
        found.statements = {
            _number(event): (_number(event, "first"), _number(event, "last"))
            for event in self.of("statement")
        }
        for event in self.of("stopped"):
            found.stopped = self.site(event, "message")
        for event in self.of("finished"):
            names = event["versions"].attribute("names")
            versions = dict(zip(names, event["versions"].value, strict=True))
            found.versions = {"R": event["version"].first}
            found.versions |= {k: v for k, v in versions.items() if v != found.versions["R"]}
        if not self.of("finished"):
            line = max(found.statements.values(), default=(None,))[0]
            found.stopped = Site(next(iter(found.files), ""), line, ending)
        return found

    def in_full(self, event: Event) -> Event:
        """A loop's call, which holds only what has changed since an earlier one."""
        earlier = self.calls[_number(event, "like")]
        given = earlier["given"].named()
        values = list(given["values"].value)
        if "fits" in given:
            formula, table = (int(place) - 1 for place in given["fits"].value)
            values[table] = _tagged("table", columns=event["columns"])
            if "formula" in event:
                text = RObject("text", [saved.code_text(event["formula"])])
                values[formula] = _tagged("formula", text=text)
        else:
            values[0] = _tagged("made", id=event["parent"])
        given["values"] = RObject("list", values)
        return (
            earlier | {"numbers": NULL} | event | {"given": RObject("pairs", list(given.items()))}
        )

    def found(self, event: Event) -> Step:
        site, kind = self.sites[_number(event, "site")], event["class"].first
        step = saved.rebuild(event["fit"], site, kind)
        step.statement = _number(event, "statement")
        if event["fit"]:
            step.remark = "No recorded call made this fit, so it was rebuilt from its model frame."
        else:
            step.obstacle = f"No recorded call made this {kind} object, or the script changed it."
        return step

    def call(self, event: Event) -> Step:
        given = event["given"].named()
        plan = self.plans[_number(given, "plan")]
        name, package = plan["name"].first, plan["package"].first
        step = Step(self.sites[_number(event, "site")], python_name(name), id=_number(event))
        step.statement = _number(event, "statement")
        if not plan["covered"].first:
            remedy = f": {ABSENT[step.function]}" if step.function in ABSENT else ""
            step.obstacle = f"{package}::{name}() has no port{remedy}."
        elif name in ("simulate", "sim"):
            step.obstacle = (
                f"Python's {name}() has other random numbers, so nothing can be compared."
            )
        elif "obstacle" in given:
            step.obstacle = given["obstacle"].first
        else:
            try:
                step.arguments = self.arguments(plan, given["values"].value, "fits" in given)
            except ValueError as error:
                step.obstacle = str(error)
            step.figures = list(figures_in(event["numbers"]))
            step.random = bool(event["random"].first) or any(p.random for p in step.parents)
            step.options = _options(event["options"])
        return step

    def arguments(self, plan: Event, values: list[RObject], fits: bool) -> Arguments:
        labels, texts = [*plan["labels"].value, "data"], [*plan["texts"].value, "variables"]
        arguments = []
        for label, text, x in zip(labels, texts, values, strict=False):
            value = self.value(x, text, label)
            if isinstance(value, Table) and not fits and "(" in text:
                value.name = label or value.name
            elif isinstance(value, Step) and not value.name and _VARIABLE.fullmatch(text):
                value.name = text
            arguments.append((label, value))
        arguments = _columns_by_name(arguments) if plan["name"].first == "roc" else arguments
        return sorted(arguments, key=lambda argument: bool(argument[0]))

    def value(self, x: RObject, text: str = "", label: str = "") -> Any:
        if not x:
            return None
        if x.kind in ATOMIC:
            return self.vector(x, text or label)
        fields = x.named()
        match fields["kind"].first:
            case "made":
                if _number(fields) not in self.made:
                    raise DataError("It takes a result that was not recorded.")
                return self.made[_number(fields)]
            case "column":
                return self.vector(self.columns[_number(fields)], text or label)
            case "formula" | "code":
                code = fields["text"].first
                return Code(code.strip("`") if fields.get("column", NULL).first else code)
            case "family" if fields["theta"]:
                given = [("", float(fields["theta"].first)), ("link", fields["link"].first)]
                return Helper("negative_binomial", given)
            case "family":
                return saved.family_of(fields["name"].first, fields["link"].first)
            case "function":
                name = fields["name"].first
                is_ours = callable(getattr(compat, python_name(name), None))
                return Helper(python_name(name)) if is_ours and "contr." not in name else name
            case "table":
                name = found[0] if (found := _VARIABLE.search(text)) else "data"
                columns = fields["columns"].named().items()
                usable = {key: item for key, item in columns if item.kind in ATOMIC or item["id"]}
                converted = {key: self.column(item) for key, item in usable.items()}
                return Table(name, converted, derived=name != text)
        items, names = fields["items"].value, fields["items"].attribute("names")
        values = [self.value(item, label=label) for item in items]
        return dict(zip(names, values, strict=True)) if names and all(names) else values

    def column(self, x: RObject) -> Any:
        if x.kind in ATOMIC:
            return column_of(x, by_code_point=self.by_code_point)
        if (number := _number(x.named())) not in self.converted:
            self.converted[number] = self.column(self.columns[number])
        return self.converted[number]

    def vector(self, x: RObject, text: str) -> Any:
        """A short vector is written in the script, and a long one is kept with the data."""
        value = argument_of(x)
        if np.ndim(value) == 1 and not isinstance(value, pd.Series):
            is_short = isinstance(value, list) and len(value) <= LONGEST_LITERAL
        else:
            is_short = np.ndim(value) != 2 or np.size(value) <= LARGEST_LITERAL_MATRIX
        if is_short:
            return value
        part = _PART_OF_TABLE.fullmatch(text)
        table, name = (
            (part[1], part[2] or part[3] or part[4]) if part else ("variables", text or "values")
        )
        return Column(Table(table, {name: self.column(x)}), name)


def _columns_by_name(arguments: Arguments) -> Arguments:
    """pROC's ``roc(d, outcome, marker)``, as ``roc(d$outcome, d$marker)``."""
    (_, table), *rest = arguments
    if not isinstance(table, Table):
        return arguments
    for place, (label, name) in enumerate(rest):
        if isinstance(name, str) and name in table.columns:
            rest[place] = label, Column(Table(table.name, {name: table.columns[name]}), name)
    return rest


def _options(options: RObject) -> dict[str, Any]:
    if not options:
        return {}
    action = options["na.action"]
    missing = action.first if action.kind == "text" else "na.omit"
    return {"contrasts": list(options["contrasts"].value), "na_action": missing}
