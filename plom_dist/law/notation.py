"""Reads a law such as `gumbel(5e4, 7.5e3)`. The text is parsed, and never run as code."""

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from plom_dist.columns.rules import Rule
from plom_dist.law.marginal import Marginal
from plom_dist.tables.names import listing

_LONGEST = 1000  # characters, which keeps Python's parser from running out of stack
_ROUNDED = 2e-3  # chances such as three times 0.333 still add up to 1


class _Truncated(NamedTuple):
    """Each end is measured from its own tail, so that no digits are lost in a far one."""

    law: Any
    low: float
    high: float

    def ppf(self, u: Any) -> Any:
        return self._between(u, 1 - u)

    def isf(self, u: Any) -> Any:
        return self._between(1 - u, u)

    def _between(self, u: Any, rest: Any) -> Any:
        below = rest * self.law.cdf(self.low) + u * self.law.cdf(self.high)
        above = rest * self.law.sf(self.low) + u * self.law.sf(self.high)
        values = np.where(below < above, self.law.ppf(below), self.law.isf(above))
        return values.clip(self.low, self.high)


def _normal(mean: float, std: float) -> Any:
    return stats.norm(mean, std)


def _lognormal(mean: float, std: float) -> Any:
    _require(mean > 0, "the mean of a lognormal law must be positive")
    square = np.log1p((std / mean) ** 2)
    return stats.lognorm(np.sqrt(square), scale=mean * np.exp(-square / 2))


def _gumbel(mean: float, std: float) -> Any:
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _uniform(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def _loguniform(low: float, high: float) -> Any:
    _require(low > 0, "its low end must be positive")
    return stats.loguniform(low, high)


def _triangular(low: float, mode: float, high: float) -> Any:
    _require(low <= mode <= high, "the mode must lie between the two ends")
    return stats.triang((mode - low) / (high - low), low, high - low)


def _weibull(shape: float, scale: float) -> Any:
    return stats.weibull_min(shape, scale=scale)


def _gamma(shape: float, scale: float) -> Any:
    return stats.gamma(shape, scale=scale)


def _exponential(mean: float) -> Any:
    _require(mean > 0, "its mean must be positive")
    return stats.expon(scale=mean)


def _beta(a: float, b: float, low: float = 0.0, high: float = 1.0) -> Any:
    return stats.beta(a, b, low, high - low)


def _truncated(law: Any, low: float = -np.inf, high: float = np.inf) -> Any:
    _require(hasattr(law, "pdf"), "it takes a law without levels first")
    _require(law.cdf(high) > law.cdf(low) or law.sf(low) > law.sf(high), "nothing is left of it")
    return _Truncated(law, low, high)


_LAWS: dict[str, Callable[..., Any]] = {
    x.__name__[1:]: x
    for x in (
        *(_normal, _lognormal, _gumbel, _uniform, _loguniform, _triangular, _weibull, _gamma),
        *(_exponential, _beta, _truncated),
    )
}


def marginal_of(law: Any, rule: Rule) -> Marginal:
    """Of a text, a mapping from levels to chances, or a distribution. Raises ValueError."""
    if (entries := _entries(law)) is not None:
        return _levels(entries, rule)
    _require(rule.kind != "category", "a category's law is written levels(oak: 0.7, pine: 0.3)")
    try:
        if isinstance(law, str):
            return Marginal.of(" ".join(law.split()), _parsed(law))
        _require(hasattr(law, "ppf") or hasattr(law, "icdf"), "it is no text and no distribution")
        return Marginal.of(_described(law), law)
    except (TypeError, OverflowError, AttributeError) as error:
        raise ValueError("its parameters give no law of one number") from error


def labels_of(law: Any) -> tuple[str, ...]:
    """Its levels, if any of them is no number."""
    levels = [level for level, _ in _entries(law) or ()]
    try:
        list(map(_level, levels))
    except (TypeError, ValueError):
        return tuple(sorted({*map(str, levels)}))
    return ()


def _entries(law: Any) -> list[tuple[Any, Any]] | None:
    """Each level, with any chance. None for a law without levels."""
    if isinstance(law, Mapping):
        return list(law.items())
    if isinstance(law, str) and (found := re.fullmatch(r"\s*levels\s*\((.*)\)\s*", law, re.S)):
        entries = [x.rpartition(":")[::2] if ":" in x else (x, None) for x in found[1].split(",")]
        return [(level.strip().strip("'\""), x) for level, x in entries]
    return None


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def _described(law: Any) -> str:
    if not hasattr(law, "dist"):
        return "a distribution of its own" if hasattr(law, "ppf") else str(law)
    parts = [*map(str, law.args), *(f"{name}={x}" for name, x in law.kwds.items())]
    return f"scipy.stats.{law.dist.name}({', '.join(parts)})"


def _parsed(text: str) -> Any:
    try:
        node = ast.parse(text.strip(), mode="eval").body if len(text) <= _LONGEST else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        node = None
    if not isinstance(node, ast.Call):
        raise ValueError("write a law with its parameters, such as normal(10, 1.5)")
    return _called(node)


def _called(node: ast.Call) -> Any:
    name, given = ast.unparse(node.func), [_argument(x) for x in node.args]
    named = {str(x.arg): _argument(x.value) for x in node.keywords}
    if (make := _LAWS.get(name.lower())) is None:
        own = getattr(stats, name.removeprefix("scipy.").removeprefix("stats."), None)
        if isinstance(own, stats.rv_continuous | stats.rv_discrete):
            return own(*given, **named)
        close = "".join(f" Did you mean {x!r}?" for x in get_close_matches(name, _LAWS, 1))
        raise ValueError(
            f"there is no law {name!r}.{close} The laws are {', '.join(_LAWS)}, levels, and those "
            "of scipy.stats"
        )
    try:
        values = (signature := inspect.signature(make)).bind(*given, **named).arguments
    except TypeError:
        raise ValueError(f"write {name}({', '.join(signature.parameters)})") from None
    for positive in {"std", "shape", "scale", "a", "b"} & values.keys():
        _require(values[positive] > 0, f"its {positive} must be positive")
    ends = values.get("low", -np.inf), values.get("high", np.inf)
    _require(ends[0] < ends[1], "its low end must lie below its high one")
    return make(**values)


def _argument(node: ast.expr) -> Any:
    if isinstance(node, ast.Call):
        return _called(node)
    try:
        return float(ast.unparse(node))
    except ValueError:
        raise ValueError(f"{ast.unparse(node)[:40]!r} is no plain number") from None


def _level(given: Any) -> float:
    """A column of truths is read as 1 and 0."""
    return float({"true": 1, "false": 0}.get(str(given).lower(), given))


def _levels(entries: list[tuple[Any, Any]], rule: Rule) -> Marginal:
    """Without chances, all are equally likely."""
    for label in (str(level) for level, _ in entries if rule.labels):
        known = listing(rule.labels)
        _require(label in rule.labels, f"no row has the label {label!r}. They have {known}")
    try:
        levels = [rule.labels.index(str(x)) if rule.labels else _level(x) for x, _ in entries]
        equal = all(x is None for _, x in entries)
        chances = np.array([1 / len(entries) if equal else float(x) for _, x in entries])
    except (TypeError, ValueError):
        raise ValueError("write levels(1: 0.2, 2: 0.8), or levels(1, 2) if alike") from None
    _require(np.isfinite(levels).all() and len({*levels}) == len(levels), "give each level once")
    adds_up = (chances >= 0).all() and abs(chances.sum() - 1) < _ROUNDED
    _require(adds_up, f"the chances must add up to 1, and do to {chances.sum():g}")
    if rule.kind == "category":
        _require({*levels} <= {*rule.values}, f"the rows have only the codes {list(rule.levels)}")
    shown = (f"{x:g}" if isinstance(x, Real) else x for x, _ in entries)
    text = ", ".join(f"{x}: {chance:.3g}" for x, chance in zip(shown, chances, strict=True))
    order = np.argsort(levels)
    knots = np.array(levels, float)[order]
    return Marginal(f"levels({text})", knots, chances[order] / chances.sum())
