"""A surrogate that was learned by plom-dist. It needs NumPy alone.

    import surrogate  # this file
    found = surrogate.predict({"an input": [1.0, 2.0], "another": 0.5})

`found` has an array for each response: its mean, and as NAME_std the spread of a new run, which
includes noise and the surrogate's own error. A response of labels has the likeliest, and
NAME_probability. If runs failed, `failure_chance` is the chance that this one would. Where
`beyond_data` is true, the values may be far more wrong than their spreads say.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from functools import cache
from math import erfc
from typing import Any

import numpy as np

LEARNED_FROM: dict[str, Any] = {}

# Each input's least and greatest value in the data, or its labels.
INPUTS: dict[str, Any] = {}

# How far each response was missed in rows that were held out: the root mean square over the
# inputs' law, and that over its standard deviation. None where that is not known, as for labels.
RESPONSES: dict[str, Any] = {}

WARNINGS: list[str] = []

Array = Any
Part = dict[str, Any]  # of the numbers at the end of this file, where a column is a position
CELLS = 2**17  # numbers in one step, so that they stay in the cache


def predict(inputs: Mapping[Any, Any]) -> dict[str, Array]:
    """`inputs` has a value, or an array of them, for each of INPUTS. They are broadcast together.

    A dict will do, or a DataFrame. Other names in it are ignored.
    """
    model = numbers()
    keys = {" ".join(str(key).split()): key for key in list(inputs)}  # a line break is a space
    keys = {x: x if x in inputs else keys.get(" ".join(x.split())) for x in INPUTS}
    if missing := [name for name, key in keys.items() if key is None]:
        raise ValueError(f"These inputs are missing: {missing}.")
    try:
        given = np.broadcast_arrays(*(np.asarray(inputs[x], dtype=object) for x in keys.values()))
    except ValueError:
        raise ValueError("The inputs must be equally long, or single values.") from None
    columns = read(model["inputs"], [x.ravel() for x in given])
    step = max(1, CELLS // model["cells"])
    parts = [
        predict_rows(model, {k: x[first : first + step] for k, x in columns.items()})
        for first in range(0, max(given[0].size, 1), step)
    ]
    return {x: np.concatenate([y[x] for y in parts]).reshape(given[0].shape) for x in parts[0]}


def read(inputs: list[Part], given: list[Array]) -> dict[int, Array]:
    """The inputs as numbers. One that does not apply may be empty."""
    columns = {}
    for name, rule, cells in zip(INPUTS, inputs, given, strict=True):
        try:
            columns[rule["column"]] = as_numbers(rule, cells)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name!r}: {error}") from None
    for name, rule in zip(INPUTS, inputs, strict=True):
        values = columns[rule["column"]]
        if rule["only_if"] in columns:
            values[~np.isin(columns[rule["only_if"]], rule["only_at"])] = rule["usual"]
        if not np.isfinite(values).all():
            raise ValueError(f"{name!r} has an empty or infinite value.")
    return columns


def as_numbers(rule: Part, cells: Array) -> Array:
    if rule["labels"]:
        codes = dict.fromkeys(("None", "nan", "<NA>"), np.nan)
        codes.update((label, k) for k, label in enumerate(rule["labels"]))
        for cell in (str(x) for x in cells if str(x) not in codes):
            raise ValueError(f"it has no label {cell!r}, only {rule['labels']}.")
        return np.array([codes[str(x)] for x in cells], dtype=float)
    if rule["only_if"] >= 0:  # pandas has an empty value of its own
        cells = np.array([None if str(x) == "<NA>" else x for x in cells])
    values, levels = cells.astype(float), rule["levels"]
    if len(levels):  # a level may be missed by rounding
        nearest = levels[np.abs(values[:, None] - levels).argmin(axis=1)]
        values = np.where(np.isclose(values, nearest, 1e-7, 1e-9 * np.ptp(levels)), nearest, values)
    for value in values[~np.isin(values, levels) & ~np.isnan(values)] if rule["category"] else ():
        raise ValueError(f"it has no category {value:g}, only {levels.tolist()}.")
    return values


def predict_rows(model: Part, inputs: dict[int, Array]) -> dict[str, Array]:
    """Each response is drawn several times for a row. The draws are on the second axis."""
    columns = {k: x[:, None] for k, x in inputs.items()}
    count = len(next(iter(inputs.values())))
    columns.update((int(k), np.full((count, 1), x)) for k, x in model["constants"])
    for response in model["responses"]:
        known = stack(columns, response["predictors"], count)
        values = draw(response, known, model["rare"])
        columns.update(zip(response["columns"].tolist(), np.moveaxis(values, -1, 0), strict=True))
    result = {}
    for output in model["outputs"]:
        values, (name, other) = columns[output["column"]], output["names"]
        if output["labels"]:
            shares = np.array([np.mean(values == x, axis=1) for x in output["codes"]])
            result[name], result[other] = (
                np.array(output["labels"])[shares.argmax(0)],
                shares.max(0),
            )
        else:
            result[name], result[other] = values.mean(axis=1).clip(*output["bounds"]), values.std(1)
    if failure := model["failure"]:
        result[failure["name"]] = failure_chance(failure, stack(inputs, failure["inputs"], count))
    result[model["flag"]] = beyond_data(model, inputs, count)
    return result


def stack(columns: dict[int, Array], which: Iterable[int], count: int) -> Array:
    arrays = np.broadcast_arrays(*(columns[k] for k in which))
    return np.stack(arrays, axis=-1) if arrays else np.empty((count, 1, 0))


# A response: its class, its trend, and its noise.


def draw(response: Part, known: Array, rare: Array) -> Array:
    """(rows, draws, columns). A class is a level, a label, a shared value or a side of a gap."""
    shape = known.shape[:2]
    rows = known.reshape(shape[0] * shape[1], known.shape[2])
    values = np.zeros((shape[0], len(rare), len(response["columns"])))
    places = np.zeros(values.shape[:2], dtype=int)
    if part := response["classifier"]:
        x, (bent, flat, *offsets) = coordinates(part["coordinates"], rows), part["odds"]
        logs = bent * trend(part["fit"], x)[0] + flat * (part["plane"][0] + x @ part["plane"][1:])
        odds = np.exp(logs + offsets - (logs + offsets).max(axis=1, keepdims=True))
        below = (odds.cumsum(axis=1) / odds.sum(axis=1, keepdims=True))[:, :-1]
        places = (below.reshape(*shape, len(offsets) - 1) < response["u"][:, None]).sum(axis=-1)
    for place, (value, side) in enumerate(response["classes"]):
        if np.isinf(value):
            value = regress(response["regression"], rows, shape, int(side), rare)
        values = np.where(places[..., None] == place, value, values)
    return values


def regress(part: Part, rows: Array, shape: tuple[int, int], side: int, rare: Array) -> Array:
    x, gaps = coordinates(part["coordinates"], rows), part["gaps"]
    group = np.full(len(rows), side)
    if gaps:
        x = np.column_stack([x, 2 * group / gaps - 1])
    if part["label"] >= 0:  # each label has its own mean and spread, and rare ones share the last
        has = np.column_stack([rows[:, [part["label"]]] == part["labels"], np.ones(len(rows))])
        group = group + (gaps + 1) * has.argmax(axis=1)
    mean, variance = trend(part["fit"], x)
    level, unit = mean.mean(axis=1), part["unit"]
    size = np.ones((len(rows), 1))
    if noise := part["noise"]:
        features = np.column_stack([x, x**2, level.clip(-3, 3)]) - noise["centre"]
        size = np.exp((features @ noise["slopes"]).clip(*noise["limit"])) * np.sqrt(1 + variance)
        size = np.maximum(size, noise["least"])[:, None]
    mean, spread = (y.reshape(*shape, len(unit)) for y in (mean, size * unit))
    group = group.reshape(shape)
    values = in_units(part["scale"], mean + spread * part["residuals"], group)
    if branch := part["branch"]:  # a few runs leave the trend, as one of the table's did
        odds = branch["odds"][0] + np.column_stack([x, level]) @ branch["odds"][1:]
        chance = np.exp(-np.logaddexp(0, -odds)).mean(axis=1).reshape(shape)
        taken = (places := rare / chance.clip(1e-300)) < 1
        moves = branch["departures"][(places[taken] * len(branch["departures"])).astype(int)]
        values[taken] = exponentials(branch, logarithms(branch, values[taken]) + moves)
    # A bound that the rows only suggest gives way to a trend that is surely past it.
    (low, high), (soft_low, soft_high) = part["bounds"], part["soft"]
    least, most = (in_units(part["scale"], mean + z * spread, group) for z in part["surely"])
    low = np.where(soft_low & (most < low), -np.inf, low)
    high = np.where(soft_high & (least > high), np.inf, high)
    values, steps = values.clip(low, high), part["steps"]
    return np.where(steps > 0, np.rint(values / np.where(steps, steps, 1)) * steps, values)


def in_units(scale: Part, standard: Array, group: Array) -> Array:
    """Far above the data, a value goes on straight where its logarithm would explode."""
    values, sign = standard * scale["spread"][group] + scale["centre"][group], scale["sign"]
    excess = (sign * values - scale["top"]).clip(0)
    return exponentials(scale, values - sign * (excess - np.log1p(excess)))


def logarithms(part: Part, values: Array) -> Array:
    sign = part["sign"]
    with np.errstate(divide="ignore"):
        logs = np.log(np.where(sign, sign * values + part["shift"], 1))
    return np.where(sign, sign * logs, values)


def exponentials(part: Part, values: Array) -> Array:
    sign = part["sign"]
    return np.where(sign, sign * (np.exp(np.where(sign, sign * values, 0)) - part["shift"]), values)


def coordinates(part: Part, rows: Array) -> Array:
    """The inputs as a trend takes them: between -1 and 1, with a column for each label."""
    known = rows[:, part["numbers"]]
    values, sides = logarithms(part, known.clip(*part["edges"])), []
    for gap in part["gaps"]:
        sides.append(np.searchsorted(gap["middles"], known[:, gap["place"]]))
        values[:, gap["place"]] -= gap["means"][sides[-1]]
    marks = rows[:, part["categories"]] == part["labels"]
    x = (np.column_stack([values, *sides, marks]) - part["centre"]) / part["half"]
    for place, column, level in part["idle"]:
        x[rows[:, int(column)] == level, int(place)] = 0
    return x


# The trends: a plane, a Gaussian process, or a committee of those.


def trend(fit: Part, x: Array) -> tuple[Array, Array]:
    """The mean, and the variance of its error over that of the noise."""
    if fit["kind"] == "plane":
        return fit["coefficients"][0] + x @ fit["coefficients"][1:], np.zeros(len(x))
    if fit["kind"] == "committee":
        parts = [trend(member["fit"], x[:, member["inputs"]]) for member in fit["members"]]
        means, variances = (np.array([part[k] for part in parts]) for k in (0, 1))
        mean = np.tensordot(fit["weights"], means, 1)
        size = (fit["weights"] * fit["noises"]) @ np.sqrt(1 + variances)
        discord = fit["weights"] @ np.square(means - mean).mean(axis=2)
        return mean, ((size**2 + discord) / fit["noise"] ** 2).clip(1) - 1
    kernels, terms = kernel(fit, x), polynomials(fit, x)
    mean = kernels @ fit["weights"] + terms @ fit["coefficients"]
    if bend := fit["bend"]:
        powers = mean[:, :1].clip(*bend["ends"]) ** np.array([2, 3])
        mean = mean[:, :1] + (powers - mean[:, 1:]) @ bend["slopes"][:, None]
    whitener, at_rows = factorized(fit)
    seen = kernels @ whitener + terms @ at_rows
    variance = 1 + terms**2 @ fit["priors"] - np.square(seen).sum(axis=1)
    return mean, variance.clip(0) * fit["variance"]


def factorized(fit: Part) -> tuple[Array, Array]:
    """From the covariance of the table's rows, which would make this file far larger."""
    if "factors" not in fit:
        terms = polynomials(fit, fit["rows"])
        covariance = kernel(fit, fit["rows"]) + terms * fit["priors"] @ terms.T
        covariance += fit["nugget"] * np.eye(len(terms))
        whitener = np.linalg.inv(np.linalg.cholesky(covariance).T)
        fit["factors"] = whitener, (terms * fit["priors"]).T @ whitener
    return fit["factors"]


def kernel(fit: Part, x: Array) -> Array:
    squares = squared_distances(x * fit["scales"], fit["rows"] * fit["scales"])
    if fit["kind"] == "gaussian":
        return np.exp(-squares / 2)
    if fit["kind"] == "matern 3/2":
        return (1 + (r := np.sqrt(3 * squares))) * np.exp(-r)
    return (1 + (r := np.sqrt(5 * squares)) + r**2 / 3) * np.exp(-r)


def squared_distances(points: Array, rows: Array) -> Array:
    sizes = np.square(points).sum(axis=1)[:, None] + np.square(rows).sum(axis=1)
    return np.abs(sizes - 2 * points @ rows.T)


def polynomials(fit: Part, x: Array) -> Array:
    """1, the inputs, and each one's Chebyshev series, which levels off beyond the data."""
    degrees = np.arange(1, fit["degree"] + 1)
    series = np.polynomial.chebyshev.chebvander(x.clip(-1, 1), fit["degree"])[..., 1:]
    beyond = np.abs(x) > 1
    series[beyond] *= 1 + degrees**2 * (np.abs(x[beyond, None]) - 1).clip(0, fit["tangent"])
    return np.hstack([np.ones((len(x), 1)), x, series.reshape(len(x), x.shape[1] * len(degrees))])


# Where runs fail, and where the data end.


def failure_chance(part: Part, rows: Array) -> Array:
    x = coordinates(part["coordinates"], rows) * part["scales"]
    prior = part["size"] ** 2 * np.exp(-squared_distances(x, part["centres"]) / 2) + part["offset"]
    variance = part["size"] ** 2 + part["offset"] - np.square(prior @ part["whitener"].T).sum(1)
    scores = prior @ part["weights"] / np.sqrt(1 + variance.clip(0))
    return np.array([erfc(-z / 2**0.5) / 2 for z in scores])


def beyond_data(model: Part, inputs: dict[int, Array], count: int) -> Array:
    """Out of an input's range, in a hole among the rows, or past a limit on the inputs."""
    beyond = np.zeros(count, dtype=bool)
    for limit in model["limits"]:
        terms = stack(inputs, limit["columns"], count) * limit["factors"]
        beyond |= terms.sum(axis=1) - limit["bound"] > 1e-9 * np.abs(terms).sum(axis=1)
    for reach in model["reaches"]:
        rows = stack(inputs, reach["columns"], count)
        values = logarithms(reach, rows.clip(*reach["edges"]))
        beyond |= ((values < reach["ends"][0]) | (values > reach["ends"][1])).any(axis=1)
        standard = ((values - reach["centre"]) / reach["spread"]).clip(-1e6, 1e6)
        marks = rows[:, reach["categories"]] == reach["labels"]
        points = np.hstack([standard[:, reach["numbers"]], marks])
        for view in reach["views"]:
            seen = points if view["map"] is None else points @ view["map"]
            beyond |= squared_distances(seen, view["rows"]).min(axis=1) > view["limit"] ** 2
    return beyond


@cache
def numbers() -> Part:
    def as_array(part: Part) -> Any:
        if "array" in part:
            return np.array(part["array"], dtype=part["type"]).reshape(part["shape"])
        return part

    return json.loads(NUMBERS, object_hook=as_array)


NUMBERS = ""
