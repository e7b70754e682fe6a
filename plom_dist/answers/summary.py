"""The four answers as text that starts with the answer, for JSON, and as a table to be written."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist.answers.optimize import Optimum
from plom_dist.errors import PlomError
from plom_dist.report.text import number, table
from plom_dist.runs.results import in_shape, origin_of

_MOST_ROWS, _MOST_FEATURES, _MOST_INPUTS = 10, 6, 12  # about one screen
_INTERVAL = "95% interval"


def _checked(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if lost := [name for name in names if name not in frame]:
        raise PlomError(f"This result has lost {lost[0]!r}. Select its rows, and keep its columns.")
    return frame


def _plain_attrs(result: Any, *left_out: str) -> dict[str, Any]:
    return {name: x for name, x in result.attrs.items() if name not in ("model", *left_out)}


def _allowance(result: Any) -> str:
    return f"The intervals allow for having only {origin_of(result).model.n_samples:,} rows."


def with_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """To two digits of the interval's width."""
    width = high - low

    def style(x: float) -> str:
        if not width > 1e-7 * abs(x):
            return f"{x:.7g}"
        if abs(x) < width < 10:
            return f"{x:.2g}"
        if 1e-6 < width < 1e7:
            return f"{x:.{max(0, 1 - int(np.floor(np.log10(width))))}f}"
        return f"{x:.{int(2 + np.log10(max(abs(x) / width, 1)))}g}"

    return style(value), f"{style(low)} to {style(high)}" if width > 0 else "no doubt"


def prediction_lines(frame: pd.DataFrame) -> list[str]:
    features, flag = frame.attrs["features"], frame.attrs["flag"]
    _checked(frame, [flag, *features, *(x for own in features.values() for x in own)])
    lines, shown = [], list(features.items())[:_MOST_FEATURES]
    count = max(1, min(_MOST_ROWS, 3 * _MOST_ROWS // len(shown)))
    for name, own in shown:
        header = [name, *(x.removeprefix(f"{name}_") for x in own)]
        cells = frame[[name, *own, flag]].head(count).itertuples(index=False)
        rows = [
            [k, *_cells(x[:-1]), "beyond the data" * bool(x[-1])] for k, x in enumerate(cells, 1)
        ]
        lines += [line.rstrip() for line in table(["row", *header, ""], rows)] + [""]
    more = [f"{len(frame) - count:,} more rows"] * (len(frame) > count)
    more += [f"{len(features) - len(shown):,} more columns"] * (len(features) > len(shown))
    beyond = f"Beyond the data: {frame[flag].sum():,} of {len(frame):,} rows."
    return [*lines, *([f"There are {' and '.join(more)}."] if more else []), beyond]


def _cells(values: Sequence[Any]) -> list[Any]:
    """A mean, its spread and its quantiles, with the digits that tell them apart."""
    if len(values) == 2 and not isinstance(values[0], float):
        return list(values)
    mean, spread, *quantiles = values
    first, *rest = (with_interval(x, 0, spread)[0] for x in (mean, *quantiles))
    return [first, f"{spread:.2g}", *rest]


def prediction_object(frame: pd.DataFrame) -> dict[str, Any]:
    return _plain_attrs(frame, "features", "flag") | {"rows": frame.to_dict("records")}


def estimate_lines(frame: pd.DataFrame) -> list[str]:
    given, size, lines = frame.attrs["given"], frame.attrs["population"], []
    _checked(frame, ["value", "low", "high", "raw", "raw_rows", *given])
    for text, row in zip(frame.index, frame.to_dict("records"), strict=True):
        value, interval = with_interval(row["value"], row["low"], row["high"])
        at = f" at {_design({name: row[name] for name in given})}" if given else ""
        raw = f"the {row['raw_rows']:,} {'nearest ' * bool(given)}rows alone: {number(row['raw'])}"
        lines.append(f"{text} = {value}{at}  ({_INTERVAL} {interval}; {raw})")
    own = f" The inputs are those of a population of {size:,}, unlike the rows'." if size else ""
    return [*lines, "", _allowance(frame) + own]


def estimate_object(frame: pd.DataFrame) -> dict[str, Any]:
    return _plain_attrs(frame) | {"estimates": frame}


def _design(values: dict[str, Any]) -> str:
    words = {name: f"{x:.5g}" if isinstance(x, float) else repr(x) for name, x in values.items()}
    return ", ".join(f"{name} = {x}" for name, x in words.items())


def optimum_lines(best: Optimum) -> list[str]:
    rows, level = [], f"{100 * best.attrs['confidence']:g}%"
    for text, row in best.statements.iterrows():
        holds = "" if np.isnan(row.confidence) else f"{np.floor(1000 * row.confidence) / 10:g}%"
        rows.append([text, *with_interval(row.value, row.low, row.high), holds])
    rows[0][0] = f"{best.attrs['aim']} {rows[0][0]}"
    header = ["", "value", _INTERVAL, "confidence that it holds" * (len(rows) > 1)]
    first = "The best design" if best.feasible else "No design is feasible. The nearest"
    asked = f" The constraints were to hold with at least {level} confidence." * (len(rows) > 1)
    lines = [line.rstrip() for line in table(header, rows)]
    return [f"{first} is {_design(best.design)}", "", *lines, "", _allowance(best) + asked]


def optimum_object(best: Optimum) -> dict[str, Any]:
    own = {"design": best.design, "feasible": best.feasible, "statements": best.statements}
    return own | _plain_attrs(best)


def optimum_table(best: Optimum) -> pd.DataFrame:
    """A row for each statement, with the design beside it."""
    found = best.statements.fillna({"confidence": 1.0}).reset_index().assign(feasible=best.feasible)
    return found.assign(**{f"design_{x}" if x in found else x: y for x, y in best.design.items()})


def sensitivity_lines(indices: xr.Dataset) -> list[str]:
    indices, lines = in_shape(indices), []
    count = indices.sizes["feature"]
    for place in np.unique(np.linspace(0, count - 1, _MOST_FEATURES).round().astype(int)):
        own = indices.isel(feature=place)
        own = own.sortby(own.total, ascending=False)
        rows = [
            [one.input.item(), *_shares(one, "first_order"), *_shares(one, "total")]
            for one in (own.isel(input=k) for k in range(min(own.sizes["input"], _MOST_INPUTS)))
        ]
        rows.append(["(unexplained)", "", "", *_shares(own, "unexplained")])
        most = f"{own.feature.item()} depends most on {rows[0][0]} ({own.total[0].item():.0%})"
        header = ["input", "alone", _INTERVAL, "in total", _INTERVAL]
        lines += [most, *table(header, rows), ""]
    if count > _MOST_FEATURES:
        lines.append(f"These are {_MOST_FEATURES} of {count:,} responses. The figure has all.")
    about = f"Each figure is a share of the response's variance. {_allowance(indices)}"
    return [*lines, about, *indices.attrs["notes"]]


def _shares(one: xr.Dataset, name: str) -> list[str]:
    value, low, high = (one[name + end].item() for end in ("", "_low", "_high"))
    return [f"{value:.3f}", f"{low:.3f} to {high:.3f}"]


def sensitivity_table(indices: xr.Dataset) -> pd.DataFrame:
    return in_shape(indices).to_dataframe(["feature", "input"]).reset_index()


def sensitivity_object(indices: xr.Dataset) -> dict[str, Any]:
    return _plain_attrs(indices) | {"indices": sensitivity_table(indices).to_dict("records")}
