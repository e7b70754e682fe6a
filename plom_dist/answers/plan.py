"""How the columns that a question needs follow from those that it gives.

An input that depends on no given column is drawn from its own law. A response comes from the trend
of all its inputs. Any other column is regressed on the given ones.
"""

from collections.abc import Iterable

import numpy as np
import scipy.linalg

from plom_dist.answers.evidence import Evidence
from plom_dist.answers.joint import JointLaw
from plom_dist.answers.plausible import Plan
from plom_dist.arrays import one_blas_thread, spreads
from plom_dist.columns.rules import Rule, some_names
from plom_dist.regression.curves import find_curves
from plom_dist.regression.forms import most_inputs
from plom_dist.regression.process import fit_plane
from plom_dist.regression.response import Response
from plom_dist.regression.search import NARROW
from plom_dist.regression.table import Positions, Table

_ROUNDING = 1e-10  # of a slope, in spreads


def plan_of(
    evidence: Evidence,
    given: Positions,
    needed: Iterable[int],
    *,
    seed: int,
    unbounded: Iterable[int] = (),
    groups: tuple[Positions, ...] | None = None,
) -> Plan:
    """`unbounded` columns may pass bounds that were only found. `groups` overrule the Model's."""
    table, structure, unbounded = evidence.table, evidence.structure, set(unbounded)
    told, wanted = {k for k in given if table.varying[k]}, set(needed) - set(given)
    # A given response tells of its inputs, so they no longer have their own laws.
    known = [_pruned(table, x) if x.form == "linear" else x for x in structure.responses]
    backwards = any(told & {*x.columns} and not {*x.predictors} <= told for x in known)
    responses: list[Response] = []
    for response in reversed(known):
        follows = not backwards or response.form == "linear" or {*response.predictors} <= told
        if follows and (own := tuple(k for k in response.columns if k in wanted)):
            # A curve stays whole, so that a point's answer does not hang on which others are asked.
            if response.form == "linear":
                response = _pruned(table, response._replace(columns=own))
            responses.insert(0, response)
            wanted = (wanted - {*response.columns}) | ({*response.predictors} - {*given})
    constants = {k: float(table.data[0, k]) for k in wanted if not table.varying[k]}
    laws = []
    for group in () if backwards else groups or structure.groups:
        if not told & {*group} and (own := tuple(sorted(wanted & {*group} - constants.keys()))):
            laws.append((own, evidence.law(own, unbounded)))
            wanted -= {*own}
    rest, warnings = tuple(sorted(wanted - constants.keys())), []
    predictors = _most_telling(table, tuple(sorted(told)))
    if rest and len(predictors) < len(told):
        taken = some_names([repr(evidence.names[k]) for k in predictors])
        warnings.append(
            f"{len(table.data):,} rows can show a trend in {len(predictors)} of the {len(told):,} "
            f"given columns, so it takes {taken}."
        )
    responses = [Response(own, predictors, "") for own in _batches(evidence, rest)] + responses
    surrogates = tuple(evidence.surrogate(response, unbounded) for response in responses)
    if surrogates and structure.wild:
        rows = some_names([str(row + 1) for row in structure.wild])
        warnings.append(
            f"The answer leaves out these rows, which lie far from the trend: {rows}. If they are "
            "true results, and not failed runs, it understates the risk."
        )
    noise = _noise([x.residuals for x in surrogates])
    return Plan(
        given, constants, tuple(laws), surrogates, noise, evidence.worth, seed, tuple(warnings)
    )


def _pruned(table: Table, linear: Response) -> Response:
    """Without the predictors whose slopes are only rounding."""
    standard = (table.data - table.data.mean(axis=0)) / spreads(table.data)
    with one_blas_thread():
        plane = fit_plane(standard[:, linear.predictors], standard[:, linear.columns])
    real = np.abs(plane.coefficients[1:]).max(axis=1) > _ROUNDING
    return linear._replace(predictors=tuple(np.compress(real, linear.predictors).tolist()))


def _noise(residuals: list[np.ndarray]) -> JointLaw | None:
    """One law for all residuals, since a hidden input moves several responses at once."""
    if not any(x.size for x in residuals):
        return None
    with one_blas_thread():
        values = np.hstack(residuals)
        return JointLaw.of(Table(values, (Rule("free"),) * values.shape[1], (), ()))


def _batches(evidence: Evidence, columns: Positions) -> list[Positions]:
    """The columns that share a process's settings, whose search takes about a second."""
    numbers = tuple(k for k in columns if not evidence.table.discrete[k])
    shared = []
    if len(numbers) > NARROW:
        shared = find_curves(evidence.table.data, evidence.names, numbers)
        if len(others := set(numbers).difference(*shared)) > NARROW:
            shared.append(tuple(sorted(others)))
    return [(k,) for k in sorted(set(columns).difference(*shared))] + shared


def _most_telling(table: Table, columns: Positions) -> Positions:
    """As many as a trend can take: each the least like those before it."""
    if len(columns) <= (most := max(1, most_inputs(len(table.data)))):
        return columns
    values = table.data[:, columns]
    with one_blas_thread():
        standard = (values - values.mean(axis=0)) / spreads(values)
        order = scipy.linalg.qr(standard, mode="r", pivoting=True)[1]
    return tuple(sorted(columns[k] for k in order[:most]))
