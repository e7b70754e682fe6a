"""A page of answers. Comments mark its parts, so that a later answer can join them."""

import hashlib
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from markupsafe import Markup

from plom_dist.answers import sections
from plom_dist.campaigns.section import campaign
from plom_dist.generators.base import description_of
from plom_dist.model import Model
from plom_dist.output.grounds import grounds_of
from plom_dist.output.summary import summarize
from plom_dist.report.section import Section
from plom_dist.report.templates import template
from plom_dist.runs.origin import origin_of
from plom_dist.version import __version__

Parts = dict[tuple[str, str], str]  # by their slot on the page, and their key
_SLOTS = ("link", "answer", "assumed", "held", "warned", "command")
# The user's text is escaped, and so cannot hold either comment.
_PART = re.compile(r"<!-- (\w+) ([0-9a-f]+) -->(.*?)<!-- end -->", re.DOTALL)
_SECTIONS: dict[str, Callable[[Any], Section]] = {
    "prediction": sections.prediction,
    "estimates": sections.estimates,
    "sensitivity": sections.sensitivity,
    "optimum": sections.optimum,
    "campaign": lambda done: campaign(
        done, section_of(done.answer) if done.answer is not None else None
    ),
}
_ASSUMED = {
    "given": "These values were fixed",
    "bounds": "The search kept within",
    "population": "The inputs' law was that of this population",
}


def section_of(result: Any) -> Section:
    if (name := origin_of(result).kind.name) in _SECTIONS:
        return _SECTIONS[name](result)
    return Section(name.capitalize(), [], text=summarize(result))


def parts_of(results: Sequence[Any], command: str | None) -> Parts:
    parts: Parts = {}
    for result in results:
        own = _model_key(model := origin_of(result).model)
        if ("assumed", own) not in parts:
            parts |= _model_parts(model, own)
        parts |= _answer_parts(result, own, command)
    return parts


def page_of(parts: Parts, earlier: str = "") -> str:
    """`earlier` is the text of any page whose parts are kept."""
    parts = {(slot, key): text for slot, key, text in _PART.findall(earlier)} | parts
    joined = {
        slot: Markup(
            "\n".join(
                f"<!-- {x} {key} -->{text}<!-- end -->"
                for (x, key), text in parts.items()
                if x == slot
            )
        )
        for slot in _SLOTS
    }
    count = sum(slot == "answer" for slot, _ in parts)
    return str(_macros("").page(joined, count, __version__))


def notebook_html(result: Any) -> str:
    return str(_macros("").in_notebook(section_of(result), result.attrs["warnings"]))


def _macros(key: str) -> Any:
    return template("output/answers.html.jinja", key).module


def _key(*parts: Any) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:12]


def _model_key(model: Model) -> str:
    return _key(
        hashlib.sha256(model.data.tobytes()).digest(),
        model.columns,
        description_of(model),
        summarize(model),
    )


def _model_parts(model: Model, key: str) -> Parts:
    macros, grounds = _macros(key), grounds_of(model)
    return {
        ("assumed", key): macros.assumed(key, grounds),
        ("held", key): macros.held(key, grounds),
        ("warned", key): macros.warned(f"Model {key[:4]}", model.warnings),
    }


def _answer_parts(result: Any, model_key: str, command: str | None) -> Parts:
    origin, section = origin_of(result), section_of(result)
    # The same answer takes the place of its earlier self.
    rows = pd.util.hash_pandas_object(result).sum() if isinstance(result, pd.DataFrame) else 0
    macros = _macros(key := _key(model_key, origin.asked, summarize(result), section.tables, rows))
    warnings = [x for x in result.attrs.get("warnings", ()) if x not in origin.model.warnings]
    shown = {"prediction": (), "estimates": ("population",)}.get(origin.kind.name, _ASSUMED)
    asked = [f"{_ASSUMED[x]}: {origin.asked[x]}." for x in shown if x in origin.asked]
    count = len(warnings) + len(origin.model.warnings)
    return {
        ("link", key): macros.link(key, section),
        ("answer", key): macros.answer(key, section, count, asked, model_key),
        ("warned", key): macros.warned(section.title, warnings),
        ("command", key): macros.command(section.title, command or origin.call, __version__),
    }
