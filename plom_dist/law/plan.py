"""How the columns that a question needs follow from those that it gives.

An input that depends on no given column is drawn from its own law. A response comes from the trend
of all its inputs. Any other column is regressed on the given ones.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.linalg

from plom_dist.arrays import Matrix, one_blas_thread, spreads
from plom_dist.columns.rules import some_names
from plom_dist.law.curves import find_curves
from plom_dist.law.dependence import is_design
from plom_dist.law.describe import WEAK, branch_warnings, named, percent
from plom_dist.law.failure import FAILS
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.forms import MOST_SCREENED
from plom_dist.law.inputs import InputLaw
from plom_dist.law.plausible import Plan
from plom_dist.law.response import Response
from plom_dist.law.search import NARROW
from plom_dist.law.surrogate import Surrogate
from plom_dist.law.table import Positions, Table
from plom_dist.regression.linear import Plane

_MOST_CLASSES = 10  # columns; each makes the search for every later trend longer
_ROUNDING = 1e-10  # of a slope, in spreads
LAWS_LAPSE = (
    "Given a response, the inputs follow the table's rows, and not their declared laws. To infer "
    "them under those laws, use calibrate."
)


def plan_of(
    law: FittedLaw,
    given: Positions,
    needed: Iterable[int],
    *,
    seed: int,
    unbounded: Iterable[int] = (),
    groups: tuple[Positions, ...] | None = None,
    jointly: bool = False,
    then: Sequence[Surrogate] = (),
) -> Plan:
    """`unbounded` columns may pass bounds that were only found. `groups` overrule the Model's.

    `jointly` is for questions of several columns at once. Their residuals share one law, but a
    label, a level or a zero has none, so the other columns are then regressed on those too.
    The surrogates `then` come last, and only get their share of the random numbers.
    """
    table, structure, unbounded = law.table, law.structure, set(unbounded)
    told, wanted = {k for k in given if table.varying[k]}, set(needed) - set(given)
    failure = law.failure if FAILS in wanted else None
    wanted = wanted - {FAILS} | {*(failure.inputs if failure else ())} - {*given}
    known = [_pruned(law, x) if x.form == "linear" else x for x in structure.responses]
    fixed = determined(law, given, known)
    # A given response tells of its inputs, so they no longer have their own laws.
    backwards = any(told & {*x.columns} and not {*x.predictors} <= fixed for x in known)
    # So did a measured one, which now varies with them.
    measured = set() if groups else {*law.measured} - fixed
    groups = groups or tuple(tuple({*group, *measured}) for group in structure.groups)
    responses: list[Response] = []
    for response in reversed(known):
        follows = not backwards or response.form == "linear" or {*response.predictors} <= fixed
        asked = wanted - measured
        if follows and (columns := tuple(k for k in response.columns if k in asked)):
            # A curve stays whole, so that a point's answer does not hang on which others are asked.
            if response.form == "linear":
                response = _pruned(law, response._replace(columns=columns))
            responses.insert(0, response)
            wanted -= {*response.columns} - measured
            wanted |= {*response.predictors} - {*given}
    if backwards and wanted:  # whole rows get their classes first, and any other answer must agree
        inputs = (k for group in structure.groups for k in group)
        wanted, jointly = wanted | {k for k in inputs if law.rules[k].values} - {*given}, True
    constants = {k: float(table.data[0, k]) for k in wanted if not table.varying[k]}
    laws: list[tuple[Positions, InputLaw]] = []
    for group in () if backwards else groups:
        if {*group} <= {*law.declared.columns}:  # it is drawn whole, since limits may tie it
            if wanted & {*group}:
                own = tuple(k for k in group if k not in given)
                laws.append((own, law.declared.law(own, tuple(k for k in group if k in given))))
                wanted -= {*own}
        elif not told & {*group} and (
            columns := tuple(sorted(wanted & {*group} - constants.keys()))
        ):
            laws.append((columns, law.input_law(columns, unbounded)))
            wanted -= {*columns}
    rest, warnings = tuple(sorted(wanted - constants.keys())), []
    if {*rest} & {*law.declared.columns}:
        warnings.append(LAWS_LAPSE)
    predictors = tuple(sorted(told))
    if rest and len(told) > law.most_predictors:
        predictors = _most_telling(table, predictors, law.most_predictors)
    if rest and len(predictors) < len(told):
        taken = some_names([repr(law.names[k]) for k in predictors])
        warnings.append(
            f"{len(table.data):,} rows can show a trend in {len(predictors)} of the {len(told):,} "
            f"given columns, so it takes {taken}."
        )
    classes = tuple(k for k in rest if jointly and law.rules[k].values)
    classes = classes[: min(_MOST_CLASSES, max(law.most_predictors - len(predictors), 0))]
    first = [Response((k,), (*predictors, *classes[:place]), "") for place, k in enumerate(classes)]
    others = _batches(law, tuple(k for k in rest if k not in classes))
    responses = (
        first + [Response(columns, predictors + classes, "") for columns in others] + responses
    )
    surrogates = (*(law.surrogate(response, unbounded) for response in responses), *then)
    if any(x.branches for x in surrogates):
        warnings += branch_warnings((law.prior or law).structure)
    warnings += _weak_trends(law, surrogates[: len(responses)], responses) * bool(told)
    noise = _noise(law, [x.residuals for x in surrogates], given)
    return Plan(
        given,
        constants,
        tuple(laws),
        surrogates,
        noise,
        law.row_weight,
        seed,
        (*warnings,),
        failure,
    )


def _weak_trends(
    law: FittedLaw, surrogates: Sequence[Surrogate], responses: Sequence[Response]
) -> list[str]:
    """Only of responses to all the inputs, since a few given columns need not tell much."""
    weak = [
        f"{named(x.columns, law.names)} ({percent(x.regression.fit.error)})"
        for x, response in zip(surrogates, responses, strict=True)
        if response.form and x.regression and not x.classifier and x.regression.fit.error > WEAK
    ]
    return [
        "The inputs hardly predict these responses, so the answer is wide, and says little of any "
        f"one design. Held-out rows are missed by this share of the spread: {some_names(weak)}."
    ] * bool(weak)


def determined(law: FittedLaw, given: Positions, responses: Sequence[Response]) -> set[int]:
    """The given columns and the constant inputs, and the responses that follow from those alone."""
    constant = {*np.flatnonzero(~law.table.varying).tolist()}
    fixed = {*given, *constant.difference(*(response.columns for response in responses))}
    for response in responses:
        fixed |= {*response.columns} if {*response.predictors} <= fixed else set()
    return fixed


def _pruned(law: FittedLaw, linear: Response) -> Response:
    """Without the predictors whose slopes are only rounding."""
    data = (law.prior or law).originals
    standard = (data - data.mean(axis=0)) / spreads(data)
    with one_blas_thread():
        plane = Plane.of(standard[:, linear.predictors], standard[:, linear.columns])
    real = np.abs(plane.coefficients[1:]).max(axis=1) > _ROUNDING
    return linear._replace(predictors=tuple(np.compress(real, linear.predictors).tolist()))


def _noise(law: FittedLaw, residuals: list[Matrix], given: Positions) -> InputLaw | None:
    """One law for all residuals, since a hidden input moves several responses at once."""
    if not any(x.size for x in residuals):
        return None
    rows = np.arange(max(map(len, residuals)))  # a calibration's trends have other rows than it has
    return law.noise_law(np.hstack([x[rows % len(x)] for x in residuals]), given)


def _batches(law: FittedLaw, columns: Positions) -> list[Positions]:
    """The columns that share a regressor's settings, whose search takes about a second.

    Shared values need a classifier for each column, so a few such columns stay apart.
    """
    numbers = tuple(k for k in columns if not law.table.discrete[k])
    if len(smooth := tuple(k for k in numbers if not law.rules[k].values)) >= len(numbers) - NARROW:
        numbers = smooth
    shared = []
    if len(numbers) > NARROW:
        shared = find_curves(law.table.data, law.names, numbers)
        if len(others := set(numbers).difference(*shared)) > NARROW:
            shared.append(tuple(sorted(others)))
    return [(k,) for k in sorted(set(columns).difference(*shared))] + shared


def _most_telling(table: Table, columns: Positions, most: int) -> Positions:
    """As many as a trend can take: each the least like those before it.

    Of a design's inputs none can stand for another, so the committee has to screen them.
    """
    if len(columns) <= MOST_SCREENED and is_design(table, columns):
        return columns
    values = table.data[:, columns]
    with one_blas_thread():
        standard = (values - values.mean(axis=0)) / spreads(values)
        order = scipy.linalg.qr(standard, mode="r", pivoting=True)[1]
    return tuple(sorted(columns[k] for k in order[:most]))
