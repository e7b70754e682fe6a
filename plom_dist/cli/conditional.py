"""`plom-dist conditional`."""

import re
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import plom_dist as plom
from plom_dist.cli import console
from plom_dist.cli import options as o
from plom_dist.cli.table_options import TableOptions
from plom_dist.errors import PlomError

_GIVEN = "NAME=2.0, NAME=1,2,5 or NAME=FROM:TO:COUNT. Repeat it for more features."
_FUNCTION = "Also the expectation of this function: a DataFrame in, a number for each row out."
_MOST_LINES = 60
_FIGURES = (".png", ".pdf", ".svg")


def run(
    *,
    data: o.Data = None,
    example: o.Example = False,
    given: Annotated[list[str], o.flag("--given", _GIVEN, "NAME=VALUES")],
    features: Annotated[
        str | None, o.flag("--features", "Describe only these. Default: all others.", "LIST")
    ] = None,
    function: Annotated[str | None, o.flag("--function", _FUNCTION, "FILE.py:NAME")] = None,
    quantiles: Annotated[
        str, o.flag("--quantiles", "Default 0.05,0.25,0.5,0.75,0.95.", "LIST")
    ] = "0.05,0.25,0.5,0.75,0.95",
    bandwidth: Annotated[
        float | None, o.flag("--bandwidth", "In standard deviations. Default: from N.", "X")
    ] = None,
    realizations: o.Realizations = 100,
    m: o.Order = None,
    steps: o.Steps = None,
    figure: Annotated[
        Path | None, o.flag("--figure", "Draw the first feature: .png, .pdf or .svg.", "FILE")
    ] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    table: TableOptions,
    fit: o.FitOptions,
    chains: o.ChainOptions,
    place: o.PlaceOptions,
) -> None:
    """Statistics of the other features for given values of some, at a point or over a grid."""
    from plom_dist.atomic import check_new_file, replacing
    from plom_dist.cli import inputs as do
    from plom_dist.conditioning import query
    from plom_dist.report import summary as describe
    from plom_dist.runs import options as settings

    settings.check_realizations(realizations)
    levels = query.check_probabilities(_numbers(quantiles.split(","), "--quantiles")).tolist()
    asked: dict[str, Any] = {"features": features, "function": function and _load(function)}
    values = _parse_given(given)
    do.check_outputs(data, figure)
    if figure:
        if figure.suffix not in _FIGURES or sum(isinstance(x, list) for x in values.values()) > 2:
            raise PlomError(
                f"--figure writes {', '.join(_FIGURES)}, for up to two lists of values."
            )
        check_new_file(figure, overwrite=overwrite)
    with do.running(place):
        model = do.get_model(data, example, table, fit)
        if do.wants_constraint(chains):  # so that a mistake shows before the solve
            query.build_query(model, query.given_values(model, values), **asked, bandwidth=1.0)
        model, seed = do.constrain_if_asked(model, chains, place, m=m, steps=steps)
        stats = plom.conditional(
            model,
            given=values,
            **asked,
            quantiles=levels,
            bandwidth=bandwidth,
            realizations=realizations,
            m=m,
            steps=steps,
            dynamics=do.get_dynamics(model, chains),
            seed=seed,
            **place.where,
        )

    points = _points(stats)
    lines = [
        *describe.model_lines(model),
        describe.chains_line(f"{realizations:,}", stats.attrs),
        f"Kernel  {stats.attrs['bandwidth']:.3g} standard deviations wide; ± is the Monte Carlo "
        "error alone",
        *_tables(points, stats.attrs["given"], levels),
    ]
    if figure:
        drawing = plom.figures.conditional(stats, feature=stats.feature.values[0])
        with replacing(figure) as scratch:
            drawing.savefig(scratch)
        lines.append(f"Figure  {figure}")
    result = {"model": describe.model_object(model), **stats.attrs, "probabilities": levels}
    bins = dict(zip(stats.feature.values, stats.value.values, strict=True))
    console.finish({**result, "density_at": bins, "points": points}, lines, as_json=as_json)


def _numbers(texts: list[str], name: str) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError as error:
        raise PlomError(f"{name}: {error}.") from None


def _parse_given(given: list[str]) -> dict[str, Any]:
    import numpy as np

    values: dict[str, Any] = {}
    for entry in given:
        name, _, text = entry.rpartition("=")
        if not name or name in values or re.search("=[-+.0-9eE:]+,", name):
            raise PlomError(f"--given {entry}: give each feature once, as {_GIVEN}")
        numbers = _numbers(text.split(":" if ":" in text else ","), f"--given {entry}")
        if ":" in text:
            if len(numbers) != 3 or not numbers[2].is_integer() or not 2 <= numbers[2] <= 10_000:
                raise PlomError(f"--given {entry}: a grid is FROM:TO:COUNT, of 2 to 10,000 points.")
            numbers = np.linspace(numbers[0], numbers[1], int(numbers[2])).tolist()
        values[name] = numbers if len(numbers) > 1 else numbers[0]
    return values


def _load(function: str) -> Callable[..., Any]:
    """A function from a file. Run this way, it is pickled by value for the workers."""
    file, _, name = function.rpartition(":")
    try:
        found = runpy.run_path(file)[name] if file else None
    except Exception as error:
        raise PlomError(f"--function {function}: cannot load it: {error!r}.") from error
    if not callable(found):
        raise PlomError(f"--function {function}: name a function in a file, as in cost.py:cost.")
    return found


def _points(stats: Any) -> list[dict[str, Any]]:
    import numpy as np

    points, grid = [], stats.attrs["grid"]
    by_feature = [name for name in stats.data_vars if "feature" in stats[name].dims]
    for place in np.ndindex(*(stats.sizes[name] for name in grid)):
        at = stats.isel(dict(zip(grid, place, strict=True)))
        arrays = {name: at[name].values for name in by_feature}
        points.append(
            {
                "given": {name: at[name].item() for name in stats.attrs["given"]},
                **{name: at[name].item() for name in stats.data_vars if name not in by_feature},
                "features": {
                    feature: {name: array[row] for name, array in arrays.items()}
                    for row, feature in enumerate(stats.feature.values)
                },
            }
        )
    return points


def _tables(points: list[dict[str, Any]], given: list[str], levels: list[float]) -> list[str]:
    from plom_dist.studies.findings import with_error

    names = list(points[0]["features"])
    shown = names[: max(1, _MOST_LINES // len(points))]
    rows = [
        [
            name,
            *point["given"].values(),
            with_error(found["mean"], found["mean_stderr"]),
            found["std"],
            *found["quantiles"],
            round(point["support"]),
        ]
        for name in shown
        for point in points
        for found in [point["features"][name]]
    ]
    header = ["feature", *given, "mean", "std", *(f"{100 * p:g}%" for p in levels), "originals"]
    lines = ["", *console.table(header, rows)]
    if len(shown) < len(names):
        lines.append(f"  and {len(names) - len(shown)} more features: use --features or --json")
    if "expectation" in points[0]:
        rows = [
            [
                *point["given"].values(),
                with_error(point["expectation"], point["expectation_stderr"]),
            ]
            for point in points
        ]
        lines += ["", *console.table([*given, "expectation"], rows)]
    return lines
