"""Pieces of the summaries: lines on a Model and its chains, and aligned tables."""

import importlib
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from plom_dist.generators.base import description_of, generator_of
from plom_dist.model import Model, group_lines, maps_of, rule_lines
from plom_dist.tables.names import counted

START_WORDS = {"data": "the data", "kde": "the density"}
_WIDTH, _TITLE = 100, 8  # letters: of a line, and of the title at its start
SCORES = ("miss", "rows in the 90% band")


def in_notebook(answer: Any) -> str:
    """Its section of a page, without the figures."""
    # By name, since pages are made far above the answers, and with slow imports.
    return importlib.import_module("plom_dist.output.answer_page").notebook_html(answer)


def left_out_line(model: Model) -> str:
    rows = "Each calibrated row" if generator_of(model).result_kind else "Each of your rows"
    return f"{rows} was predicted from the others. The miss is a share of the column's spread."


def scores_in_words(error: float, coverage: float) -> list[str]:
    return ["constant", ""] if math.isnan(error) else [f"{100 * error:.3g}%", f"{coverage:.0%}"]


def finding_lines(model: Model, *, with_score: bool = True) -> list[str]:
    """What a user must check: the verdict, what was found, and the rules."""
    words = description_of(model)
    verdict = [*textwrap.wrap(words.verdict, _WIDTH), ""] if words.verdict and with_score else []
    findings = [f"{title}: {text}" for title, text in words.findings.items()]
    return verdict + _titled("Found", findings) + _titled("Rules", rule_lines(model))


def _titled(title: str, paragraphs: list[str]) -> list[str]:
    lines = [line for text in paragraphs for line in textwrap.wrap(text, _WIDTH - _TITLE)]
    return [f"{'' if k else title:{_TITLE}}{line}" for k, line in enumerate(lines)]


def setting_lines(model: Model) -> list[str]:
    sizes = f"{counted(model.n_samples, 'row')}, {counted(model.n_features, 'column')}"
    if model.n_varying < model.n_features:
        sizes += f" ({model.n_varying} varying)"
    if model.log:
        sizes += f", {len(model.log)} in logarithms"
    maps = maps_of(model)
    known = "resolved" if maps.is_whole else "computed"
    fitted = [
        f"Model   ν = {model.nu}, ŝ = {model.s_hat:.4g}, ε = {model.epsilon:.4g}, m = {model.m} "
        f"({maps.n_resolved} of {model.n_samples} basis vectors {known})"
    ]
    if groups := group_lines(model):
        first = f"ν = {model.nu}, in {groups.pop('Partition')}"
        fitted = _titled("Model", [first, *(f"{title}: {text}" for title, text in groups.items())])
    return [f"Data    {sizes}", *fitted, *description_of(model).lines]


def wrapped(*sentences: str) -> list[str]:
    return [
        textwrap.fill(x, _WIDTH, subsequent_indent="  ", break_on_hyphens=False) for x in sentences
    ]


def chains_line(count: str, attrs: dict[Any, Any]) -> str:
    if attrs.get("sampler") == "direct":
        return f"Draws   {count} realizations, drawn directly, seed {attrs['seed']}"
    order = f"m = {attrs['m']}, {counted(attrs['steps'], 'step')} " if "m" in attrs else ""
    return (
        f"Chains  {count}, {order}from {START_WORDS[attrs['start']]}, f0 = {attrs['f0']:g}, "
        f"dt = {attrs['dt']:.4g}, {attrs['precision']} precision, seed {attrs['seed']}"
    )


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """Aligned lines, with floats to four digits."""
    cells = [
        [number(cell) if isinstance(cell, float) else _one_line(str(cell)) for cell in row]
        for row in [header, *rows]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.rjust, row, widths)) for row in cells]


def number(value: float) -> str:
    """To four digits. Below a billion it has no exponent, just as a value with its error."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def quantile_name(level: float) -> str:
    """As a column's: q05, q50, q99.9, q00.00001."""
    digits = 10 if level < 1 - 1e-9 else 15  # which keep a far quantile from rounding to q100
    percent = np.format_float_positional(100 * level, digits, fractional=False, trim="-")
    return f"q{'0' * int(level < 0.1)}{percent}"


def _one_line(text: str) -> str:
    return text if text.isprintable() else repr(text)


def with_error(value: float, error: float) -> str:
    """`value ± error`, to two digits of the error."""
    if not (error > 0 and np.isfinite(value + error)):
        return number(value)
    if not 1e-8 < error < 1e12:
        power = int(np.floor(np.log10(max(abs(value), error))))
        if abs(power) > 5:
            return f"({with_error(value / 10.0**power, error / 10.0**power)})e{power}"
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def to_two_digits(value: float, doubt: float) -> str:
    """`value`, rounded where `doubt` has its second digit."""
    if not doubt > 1e-9 * abs(value):
        return f"{value:.9g}"
    places = 1 - math.floor(math.log10(doubt))
    if -6 < places < 8:
        return f"{round(value, places):z.{max(places, 0)}f}"
    return f"{value:.{2 + math.floor(math.log10(max(abs(value) / doubt, 1)))}g}"
