"""From a clean matrix to a Model: scaling, PCA, diffusion maps, and what to warn of."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array, Matrix, one_blas_thread
from plom_dist.columns.enforce import RuleEnforcer
from plom_dist.columns.logarithms import Logarithms
from plom_dist.columns.rules import Rules
from plom_dist.encoding import Encoding
from plom_dist.errors import PlomError
from plom_dist.method.basis import check_components, choose_maps, find_maps
from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.method.order import squared_diameter
from plom_dist.method.partition import Partition, joined_maps, members, pca_by_group
from plom_dist.method.pca import PCA, fit_pca
from plom_dist.method.scaling import SCALINGS, Scaling, fit_scaling, source_columns, with_labels
from plom_dist.method.theory import MOST_LEFT_OUT, left_out, m_opt
from plom_dist.model import Model
from plom_dist.ranges import NumberedNames

MIN_SAMPLES = 4
MAX_SAMPLES = 100_000


def check_sample_count(n_samples: int) -> None:
    if n_samples < MIN_SAMPLES:
        raise PlomError(
            f"PLoM needs at least {MIN_SAMPLES} samples (rows), and the data have {n_samples}."
        )
    if n_samples > MAX_SAMPLES:
        raise PlomError(
            f"{n_samples:,} samples are above the limit of {MAX_SAMPLES:,}: each step of a "
            "chain weighs all pairs of them. Take a subset of the rows, or check that the "
            "samples are in rows."
        )


def fit_model(
    data: Matrix,
    *,
    columns: Sequence[str],
    scaling: str,
    logged: Array,
    logarithms: Logarithms | None = None,
    pca_tol: float,
    epsilon: float | None,
    m: int | None,
    kappa: int,
    rules: Rules | None = None,
    partition: Partition | None = None,
) -> Model:
    """The Model of finite `data`. None for `epsilon` or `m` chooses it from the data.

    `logarithms` are those of a larger table, if this is a part of one.
    """
    data = np.array(data, dtype=np.float64, order="C")
    n_samples = len(data)
    check_sample_count(n_samples)
    checks.one_of(scaling, "scaling", SCALINGS)
    kappa = checks.whole_number(kappa, "kappa", least=0, most=16)
    pca_tol = checks.finite_number(pca_tol, "pca_tol")
    if not 0 <= pca_tol < 1:
        raise PlomError(f"`pca_tol` must be at least 0 and below 1, not {pca_tol:g}.")
    if epsilon is not None:
        epsilon = checks.positive_number(epsilon, "epsilon")
    if m is not None:
        m = checks.whole_number(m, "m", most=n_samples)
    _check_logarithms(data, columns, logged, zeros=rules is not None)
    logarithms = (logarithms or Logarithms.of(data, logged)).where(np.ptp(data, axis=0) > 0)

    with one_blas_thread():
        scaler = fit_scaling(data, method=scaling, logarithms=logarithms)
        categories = [
            k for k, x in enumerate(rules.columns if rules else ()) if x.kind == "category"
        ]
        scaler = replace(scaler, scale=scaler.scale * ~np.isin(range(len(columns)), categories))
        scaled = scaler.apply(data)
        pca, eta, labels, partition = _components(scaler, data, pca_tol, partition)
        groups = members(labels)
        maps = joined_maps(groups, [_maps(eta.take(x, axis=1), epsilon, m) for x in groups])
        order = m or m_opt(eta, maps)
        # A rare level is no outlier.
        measured = [x.kind != "levels" for x in rules.columns] if rules else 1
        warnings = (
            _shape_warnings(data)
            + _outlier_warnings(scaled * measured, columns)
            + _rank_warnings(n_samples, max(map(len, groups)))
        )
        warnings += order_warnings(eta, maps, order)
    return Model(
        data=data,
        eta=eta,
        m=order,
        kappa=kappa,
        _warnings=tuple(warnings),
        _encoding=Encoding(
            tuple(columns), scaler, pca, rules and RuleEnforcer.of(rules, data, eta, logarithms)
        ),
        _rules=rules,
        _partition=partition if len(groups) > 1 else None,
        _maps=maps,
        _epsilon_given=epsilon is not None,
        _m_given=m is not None,
        _numbered=isinstance(columns, NumberedNames),
    )


def _components(
    scaler: Scaling, data: Matrix, tolerance: float, partition: Partition | None
) -> tuple[PCA, Matrix, Array, Partition | None]:
    """The PCA, eta, each component's group, and the partition as it applies to these rows.

    In a part of a table, a group's columns may be constant, and the components more or fewer.
    """
    scaled = with_labels(scaler, data, data)
    if partition and partition.of_columns:
        given = np.array(partition.labels)
        of_features = given[source_columns(scaler, data)]
        pca, eta, labels = pca_by_group(scaled, of_features, tolerance=tolerance)
        kept = np.where(np.isin(given, labels), given, labels.min())
    else:
        pca, eta = fit_pca(scaled, tolerance=tolerance)
        given = np.array(partition.labels if partition else [0])
        kept = labels = given.take(np.arange(eta.shape[1]), mode="clip")
    return pca, eta, labels, partition and partition._replace(labels=tuple(kept.tolist()))


def _maps(eta: Matrix, epsilon: float | None, m: int | None) -> DiffusionMaps:
    check_components(*eta.shape)
    irreducible = eta.shape[1] == len(eta) - 1
    smoothing = epsilon or (squared_diameter(eta) if irreducible else None)
    return find_maps(eta, smoothing, m) if smoothing else choose_maps(eta, m)


def refit(model: Model, rows: Array, *orders: int | None, **changes: Any) -> Model:
    """The plain Model of some rows of `model`'s data, with the same options, rules and groups.

    Its basis holds any `orders` that its chains will have, and the largest is its m.
    """
    options = {x: model.options[x] for x in ("scaling", "pca_tol", "epsilon", "kappa")}
    options |= {"m": model.options["m"] and min(model.m, len(rows)), "rules": model._rules}
    options |= {"columns": model.columns, "logged": model._encoding.logged}
    options["partition"] = model._partition
    if reduced := [m for m in orders if m and m < len(rows)]:
        options["m"] = max(reduced)
    options |= changes
    logarithms = Logarithms.of(model.data, options["logged"])
    part = fit_model(model.data[rows], logarithms=logarithms, **options)
    restores = model._encoding.leftover is not None
    return replace(part, _encoding=part._encoding.restoring()) if restores else part


def _check_logarithms(data: Matrix, columns: Sequence[str], logged: Array, *, zeros: bool) -> None:
    """A column may be all negative too. Only rules keep the `zeros` of one from changing sign."""
    sizes = data * np.where((data <= 0).all(axis=0) & (data < 0).any(axis=0), -1, 1)
    places = np.argwhere(((sizes < 0) if zeros else (sizes <= 0)) & logged)
    if len(places):
        row, column = places[0]
        raise PlomError(
            f"Cannot take the logarithm of {data[row, column]:g} in row {row + 1}, column "
            f"{column + 1} ({columns[column]!r}); values that are not positive: {len(places)}. "
            "Leave that column out of `log`."
        )


def _shape_warnings(data: Matrix) -> list[str]:
    n_samples, n_features = data.shape
    if n_samples >= 50 or n_features < 2 * n_samples:
        return []
    return [
        f"There are only {n_samples} samples, of {n_features} features. If each column is a "
        "sample, read the table with `samples_in='columns'`, or transpose it."
    ]


def _outlier_warnings(scaled: Matrix, columns: Sequence[str]) -> list[str]:
    squares = np.square(scaled - scaled.mean(axis=0))
    shares = squares.sum(axis=1) / (squares.sum() or 1.0)
    cure = "Check it; leave it out, or learn in logarithms with `log`."
    # Among a handful of rows, an ordinary one can hold half of the variance.
    if shares.max() > (0.5 if len(scaled) >= 20 else 0.8):
        return [
            f"Row {shares.argmax() + 1} is an outlier: it alone takes {shares.max():.0%} of the "
            f"variance. {cure}"
        ]
    totals = squares.sum(axis=0)
    shares = squares.max(axis=0) / np.where(totals > 0, totals, 1.0)
    column = int(shares.argmax())
    if shares[column] > 0.9:
        return [
            f"Row {squares[:, column].argmax() + 1} is an outlier: it alone takes "
            f"{shares[column]:.0%} of the variance of column {columns[column]!r}. {cure}"
        ]
    return []


def _rank_warnings(n_samples: int, nu: int) -> list[str]:
    if nu < n_samples - 1:
        return []
    return [
        f"The PCA keeps nu = N - 1 = {nu} components, so nothing can be reduced: only m = N "
        "holds the data, and that is plain kernel-density sampling. To keep fewer, raise the "
        "tolerance: `pca_tol=1e-3`, say."
    ]


def order_warnings(eta: Matrix, maps: DiffusionMaps, m: int) -> list[str]:
    """What is wrong with sampling at the order m, which `maps` holds unless it is N."""
    if m == len(eta):
        return []
    warnings = []
    lost = left_out(eta, maps, m)
    if lost > MOST_LEFT_OUT:
        warnings.append(
            f"The first m = {m} basis vectors leave out {lost:.0%} of the data (projection error "
            f"{lost:.3g}). Raise `m` or `epsilon`, or leave both to be chosen."
        )
    if maps.n_resolved < m:
        warnings.append(
            f"Only {maps.n_resolved} of the m = {m} basis vectors are resolved; the others are "
            "rounding noise, and differ between machines. Lower `m` or `epsilon`."
        )
    return warnings
