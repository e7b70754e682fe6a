"""Pieces of the summaries: lines on a Model and its chains, and aligned tables."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from plom_dist.method.model import Model, calibration_of, maps_of
from plom_dist.method.words import calibration_in_words, choice_in_words, rule_lines
from plom_dist.studies.findings import START_WORDS

SCORES = ("miss", "rows in the 90% band")


def left_out_line(model: Model) -> str:
    rows = "Each calibrated row" if calibration_of(model) else "Each of your rows"
    return f"{rows} was predicted from the others. The miss is a share of the feature's spread."


def scores_in_words(error: float, coverage: float) -> list[str]:
    return ["constant", ""] if math.isnan(error) else [f"{100 * error:.3g}%", f"{coverage:.0%}"]


def model_lines(model: Model, *, with_score: bool = True) -> list[str]:
    sizes = f"{model.n_samples} samples, {model.n_features} features"
    if model.n_varying < model.n_features:
        sizes += f" ({model.n_varying} varying)"
    if model.log:
        sizes += f", {len(model.log)} in logarithms"
    maps = maps_of(model)
    known = "resolved" if maps.is_whole else "computed"
    lines = [
        f"Data    {sizes}",
        f"Model   ν = {model.nu}, ŝ = {model.s_hat:.4g}, ε = {model.epsilon:.4g}, m = {model.m} "
        f"({maps.n_resolved} of {model.n_samples} basis vectors {known})",
    ]
    if solved := model.constraint:
        lines.append(
            f"        constrained for {_steps(solved['steps'])}: error {solved['error']:.2g} after "
            f"{solved['iterations']} iterations, seed {solved['seed']}"
        )
    if target := calibration_in_words(model):
        lines.append(f"Target  {target}")
    elif learned := model.learned:
        lines.append(f"Chosen  {choice_in_words(model)}")
        lines += [" " * 8 + x for x in textwrap.wrap(learned["summary"], 92) if with_score]
    return lines + [f"{'' if k else 'Rules':8}{x}" for k, x in enumerate(rule_lines(model))]


def _steps(count: int) -> str:
    return f"{count} step{'' if count == 1 else 's'}"


def chains_line(count: str, attrs: dict[Any, Any]) -> str:
    if attrs.get("sampler") == "direct":
        return f"Draws   {count} realizations of the calibrated law, seed {attrs['seed']}"
    order = f"m = {attrs['m']}, {_steps(attrs['steps'])} " if "m" in attrs else ""
    return (
        f"Chains  {count}, {order}from {START_WORDS[attrs['start']]}, f0 = {attrs['f0']:g}, "
        f"dt = {attrs['dt']:.4g}, {attrs['precision']} precision, seed {attrs['seed']}"
    )


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """Aligned lines, with floats to four digits."""
    cells = [
        [f"{cell:.4g}" if isinstance(cell, float) else _one_line(str(cell)) for cell in row]
        for row in [header, *rows]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.rjust, row, widths)) for row in cells]


def _one_line(text: str) -> str:
    return text if text.isprintable() else repr(text)
