"""From judged statements to a row of figures each, and to what a user must be warned of."""

import numpy as np
from scipy.stats import beta, binom, binomtest, t

from plom_dist.answers.failures import with_failures
from plom_dist.answers.interval import LEVEL, Interval
from plom_dist.answers.judge import Asked, Judged, Setup, first_draws
from plom_dist.answers.rare import SMALLEST
from plom_dist.answers.statements import Statement
from plom_dist.arrays import Array, Matrix, Vector, spreads, std
from plom_dist.columns.repeats import one_of_each
from plom_dist.columns.rules import is_firm
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plausible import Draws, Plan, PlausibleModel
from plom_dist.model import Model, column_rules

_MUCH = 1 / 3  # of the rows that decide an answer: with so many beyond the data, it rests on them
_SOME = 0.05  # of a population; 1% of rows from the data's own law are marked by chance
_FEWEST_DECIDING = 5  # rows of a population, or points
_UNSEEN = 0.04  # a share of cases: from about 75 runs on, anything so common has shown itself
_NEAR, _FEWEST_NEAR = 0.1, 10  # the share and the count of rows that stand for a given point


def all_figures(law: FittedLaw, plan: Plan, asked: Asked, judged: Judged) -> list[dict[str, float]]:
    """For each statement, but for a last one on the runs that fail."""
    each = list(zip(asked.statements, *judged, strict=True))
    if asked.statements[-1].kind != "chance":
        return [figures_of(law, plan, *one) for one in each]
    *each, (_, share, chances, _) = each
    rows, figures = np.delete(law.model.data, law.structure.failed, axis=0), []
    columns = asked.functions.completed(dict(enumerate(rows.T)))
    for statement, doubt, values, far in each:
        own, seen = figures_of(law, plan, statement, doubt, values, far), statement.values(columns)
        figures.append(with_failures(statement, own, values, share, chances, seen))
        if asked.functions.sources(statement.columns) <= {*law.structure.inputs}:  # a run has those
            figures[-1] |= {"worst_low": own["low"], "worst_high": own["high"]}
    return figures


def figures_of(
    law: FittedLaw,
    plan: Plan,
    statement: Statement,
    doubt: Interval,
    values: Vector,
    far_points: Matrix | None = None,
) -> dict[str, float]:
    value, (low, high) = statement.of(values), map(statement.in_units, doubt.interval())
    if far_points is not None:
        value = statement.in_units(doubt.value)
        if statement.kind == "P":
            low, high = min(low, 1 - SMALLEST), max(high, SMALLEST)
    elif statement.kind == "P":
        # Rows that are only copied reach no further than the data do.
        copied = any(not x.blur for x in [*(law for _, law in plan.laws), plan.noise] if x)
        count = len(law.table.data) * law.row_weight if copied and value in (0, 1) else len(values)
        unseen = beta.isf((1 - LEVEL) / 2, 1, count)
        low, high = min(low, 1 - unseen), max(high, unseen)
    elif statement.kind != "std" and (k := statement.subject) in range(len(law.names)):
        rule = law.table.rules[k]  # type: ignore[index]
        if rule.low <= values.min() and values.max() <= rule.high:
            low, high = max(low, rule.low), min(high, rule.high)
    return {"value": value, "low": min(low, value), "high": max(high, value)}


def with_raw(
    model: Model, law: FittedLaw, plan: Plan, asked: Asked, figures: list[dict[str, float]]
) -> list[dict[str, float]]:
    """Adds what the data's own rows say: all, or those nearest to the given values.

    Where they are a sample of the law that is asked about, no interval may rule out their own.
    """
    source, given = law.prior or law, list(plan.given[len(plan.given) - len(asked.given) :])
    data = np.delete(model.data, source.structure.failed, axis=0)
    lacking = np.delete(source.structure.lacking(model.data.shape), source.structure.failed, axis=0)
    rows = np.arange(len(data))
    if given:
        gaps = np.abs(data[:, given] - asked.given) / spreads(data[:, given])
        labelled = np.array([column_rules(model)[k].kind == "category" for k in given])
        distances = np.square(np.where(labelled, 1e3 * (gaps > 0), gaps)).sum(axis=1)
        count = min(max(_FEWEST_NEAR, round(_NEAR * len(data))), len(data))
        exact = np.count_nonzero(distances < 1e-18)
        rows = distances.argsort(kind="stable")[: exact if exact >= _FEWEST_NEAR else count]
    columns, completed = asked.functions.completed(dict(enumerate(data[rows].T))), []
    is_sample = not (plan.given or law.prior or law.declared.unlike_table or law.failure)
    independent = np.isin(rows, one_of_each(data) if is_sample else ())
    for statement, own in zip(asked.statements, figures, strict=False):
        known = ~lacking[rows][:, sorted(asked.functions.sources(statement.columns))].any(axis=1)
        if len(values := statement.values(columns)[known]) < 2:
            completed.append(own | {"raw": np.nan, "raw_rows": len(values)})
            continue
        raw = std(values, ddof=1) if statement.kind == "std" else statement.of(values)
        if statement.kind == "quantile" and not statement.stepwise:
            raw = np.quantile(values, statement.level)
        if independent.any() and known.all():
            low, high = _raw_interval(statement, values[independent])
            own = own | {"low": min(own["low"], high), "high": max(own["high"], low)}
        completed.append(own | {"raw": float(raw), "raw_rows": len(values)})
    return completed


def _raw_interval(statement: Statement, values: Vector) -> tuple[float, float]:
    """Exact for a probability or a quantile, and Student's for a mean. A spread has none."""
    count, tail = len(values), (1 - LEVEL) / 2
    if statement.kind == "P":
        return binomtest(int((values > 0).sum()), count).proportion_ci(LEVEL)
    if statement.kind == "quantile":
        below, above = binom.ppf([tail, 1 - tail], count, statement.level).astype(int)
        return tuple(np.r_[-np.inf, np.sort(values), np.inf][[below, above + 1]])
    if statement.kind == "std":
        return 0.0, np.inf
    half = t.isf(tail, count - 1) * std(values, ddof=1) / np.sqrt(count)
    return values.mean() - half, values.mean() + half


def reach_warnings(
    law: FittedLaw, shared: Setup, asked: Asked, judged: Judged, *, quiet: bool = False
) -> list[str]:
    """Of answers that rest on a tail or a region which the data do not reach.

    `quiet` passes over a tail that hardly any row reaches, as with a limit that is easily met.
    """
    (plan, population), warnings = shared, []
    outside = _outside(law, plan, first_draws(plan))
    if population is not None:
        beyond = law.beyond(plan.given[: population.shape[1]], population)
        outside["the population's rows lie beyond the data"] = beyond
        if beyond.mean() > _SOME:
            warnings.append(
                f"{beyond.mean():.0%} of the population's rows lie beyond the data. The trend is "
                "extrapolated there, and may be far more wrong than the intervals say."
            )
    for statement, _, values, far in zip(asked.statements, *judged, strict=True):
        rows, text = np.flatnonzero(statement.deciding(values)), repr(statement.text)
        if statement.kind == "chance":
            continue
        if far is not None:
            masks = _outside(law, plan, PlausibleModel(plan, 0).draws(far)) if len(far) else {}
            warnings += _beyond_warnings(text, {what: x.mean() for what, x in masks.items()})
            warnings += _unseen_warnings(law, asked, statement, values)
            continue
        distinct = len(rows if population is None else np.unique(rows % len(population)))
        if distinct < _FEWEST_DECIDING and not (
            statement.kind == "quantile" and statement.stepwise
        ):
            among = f"{len(values):,} learned" if population is None else "the population's"
            warnings += [
                f"{text} rests on a tail that only {distinct} of {among} rows reach. Its value "
                "says little; go by its interval."
            ] * (not quiet)
            continue
        shares = {}
        for what, mask in outside.items():
            seen = rows % len(mask) if what.startswith("the population") else rows[rows < len(mask)]
            shares[what] = mask[seen].mean() if len(seen) else 0.0
        warnings += _beyond_warnings(text, shares)
        warnings += _bound_warnings(law, statement, values)
        warnings += _unseen_warnings(law, asked, statement, values)
    return warnings


def _beyond_warnings(text: str, shares: dict[str, float]) -> list[str]:
    if not shares or (share := shares[what := max(shares, key=shares.__getitem__)]) <= _MUCH:
        return []
    return [
        f"{text} rests on what the data do not reach: in {share:.0%} of the cases that "
        f"decide it, {what}. Its interval assumes that nothing new happens there."
    ]


def _outside(law: FittedLaw, plan: Plan, draws: Draws) -> dict[str, Array]:
    """For each input and residual, the points at which it is beyond the data's range."""
    names, outside = law.names, {}
    for k, values in draws.inputs.items():
        known = law.table.data[:, k]
        outside[f"{names[k]!r} is out of its range"] = (values < known.min()) | (
            values > known.max()
        )
    for surrogate, place in plan.residual_places():
        if surrogate.residuals.shape[1] == 1:
            known, values = surrogate.residuals, draws.residuals[:, place.start]
            what = f"{names[surrogate.columns[0]]!r} is farther from its trend than in any row"
            outside[what] = (values < known.min()) | (values > known.max())
    return outside


def _unseen_warnings(
    law: FittedLaw, asked: Asked, statement: Statement, values: Vector
) -> list[str]:
    """No trend can know of a way to fail that none of the runs has shown."""
    count = len(law.table.by_family.data)
    unseen = beta.isf(1 - LEVEL, 1, count)
    if statement.kind not in ("P", "quantile") or unseen < max(_UNSEEN, statement.tail(values)):
        return []
    if statement.kind == "P" and not len(asked.given):  # chosen runs lie on both of its sides
        seen = statement.values(asked.functions.completed(dict(enumerate(law.table.data.T)))) > 0
        if min(seen.sum(), (~seen).sum()) >= _FEWEST_DECIDING:
            return []
    return [
        f"{statement.text!r} is about a tail that {count} runs may never have reached. They cannot "
        f"rule out something new, such as buckling, in up to {unseen:.0%} of cases, and the "
        "interval does not allow for that."
    ]


def _bound_warnings(law: FittedLaw, statement: Statement, values: Vector) -> list[str]:
    if statement.kind != "quantile" or (k := min(statement.columns)) >= len(law.names):
        return []
    rule, value = law.table.rules[k], np.quantile(values, statement.level)
    if value not in (rule.low, rule.high) or is_firm(rule, float(value)):
        return []
    return [
        f"{statement.text!r} is held at {value:g}, since no row of {law.names[k]!r} is beyond "
        "that. If it may be, widen it with `bounds`."
    ]
