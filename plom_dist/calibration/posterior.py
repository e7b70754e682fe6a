"""The inputs' posterior through the trends: its runs as tasks, and what they show."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, softmax
from scipy.stats import ks_2samp

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, slabs, spreads
from plom_dist.calibration import smc
from plom_dist.calibration.likelihood import (
    IMPOSSIBLE,
    Likelihood,
    Measurements,
    TrendError,
    held_out_errors,
)
from plom_dist.calibration.outcome import figures_of_rows
from plom_dist.calibration.target import Target
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.columns.rules import some_names
from plom_dist.generators.base import generator_of, law_of
from plom_dist.generators.calibrated import FIGURES, Calibrated, before_calibration
from plom_dist.generators.inferred import Inferred, PosteriorDraws
from plom_dist.law.declared import DeclaredLaw
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.limits import Limit, broken
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import Plan, PlausibleModel
from plom_dist.law.surrogate import Surrogate
from plom_dist.law.table import Positions
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks

# The runs of a specimen, and the particles of each, for up to so many specimens. Runs that agree
# show that the sampler has converged.
_RUNS = {2: (4, 768), 8: (4, 256), 10**9: (2, 192)}
_PRIOR_DRAWS, _FEWEST_EFFECTIVE = 2048, 40
_UNLIKELY = 1e-3  # a chance, of errors as large, or of inputs as far out in their prior
_SILENT = 0.12  # between two distribution functions: a mean that moves by under a third of a spread
_CELLS = 2**21


class _Inference(NamedTuple):
    """What travels once to each worker."""

    plan: Plan  # of the inputs
    inputs: Positions
    trends: tuple[Surrogate, ...]  # that lead to the measured columns
    width: int
    measured: Measurements
    error: TrendError
    spread: Vector  # of the known inputs
    particles: int
    limits: tuple[Limit, ...]  # which the Plan's laws are not cut off at

    @property
    def has_classes(self) -> bool:
        """Whether a particle's last score is needed, to choose a level, a zero or a branch."""
        return any(x.classifier or x.branches for x in self.trends)

    def inputs_at(self, prior: PlausibleModel, u: Matrix, rows: slice) -> Matrix:
        given = self.measured.conditions[rows][:1, : len(self.plan.given)]
        columns = prior.columns(prior.draws(u), given, self.inputs, fold=True)
        return np.column_stack([np.broadcast_to(columns[k], len(u)) for k in self.inputs])

    def predicted(self, inputs: Matrix, u: Vector, rows: slice) -> Array:
        """(particles, measurements, measured columns). Equal conditions are computed once."""
        conditions, places = np.unique(self.measured.conditions[rows], axis=0, return_inverse=True)
        parts = []
        for some in slabs(len(u), max(1, _CELLS // (len(conditions) * self.width))):
            table = np.zeros((len(u[some]), len(conditions), self.width))
            table[..., self.inputs] = inputs[some, None]
            table[..., self.measured.known] = conditions
            for x in self.trends:
                none, own = np.zeros(x.residuals.shape[1]), u[some, None]
                table[..., x.columns] = x.values(table[..., x.predictors], none, own, own)
            parts.append(table[..., self.measured.columns])
        return np.concatenate(parts)[:, places.ravel()]


class _Run(NamedTuple):
    particles: Matrix  # the inputs, and last the uniform number of any classes
    explained: float  # the chance of a worse miss than that of the best particle
    farthest: float  # the mean normal score of the prior's direction in which it lies farthest out
    factors: Vector  # of the measurements' error, drawn for each particle


def _run(shared: _Inference, item: tuple[int, int]) -> _Run:
    rows, prior = shared.measured.specimens[item[0]], PlausibleModel(shared.plan, 0)
    likelihood = Likelihood.of(shared.measured, rows, shared.error, shared.spread)
    rng = generator(shared.plan.seed, Purpose.POSTERIOR, *item)

    def log_likelihood(z: Matrix) -> Vector:
        inputs = shared.inputs_at(prior, u := ndtr(z), rows)
        wrong = broken(shared.limits, dict(zip(shared.inputs, inputs.T, strict=True)))
        return np.where(wrong, IMPOSSIBLE, likelihood(shared.predicted(inputs, u[:, -1], rows)))

    dimension = sum(shared.plan.dimensions) + shared.has_classes
    z = smc.sampled(log_likelihood, shared.particles, dimension, rng)
    inputs = shared.inputs_at(prior, u := ndtr(z), rows)
    values = shared.predicted(inputs, u[:, -1], rows)
    cases = softmax(likelihood.by_case(values), axis=1).cumsum(axis=1)[:, :-1]
    factors = likelihood.factors[(cases < rng.random((len(z), 1))).sum(axis=1)]
    last = u[:, -1] if shared.has_classes else np.full(len(z), np.nan)
    particles = np.column_stack([inputs, last])
    explained, farthest = likelihood.chance_of_worse(values).max(), np.abs(z.mean(axis=0)).max()
    return _Run(particles, float(explained), float(farthest), factors)


def inferred(
    model: Model,
    target: Target,
    measured: Measurements,
    seed: int,
    workers: int | None,
    progress: bool,
) -> Calibrated:
    law, count = law_of(generator_of(model).of_chains(model)), len(measured.specimens)
    runs, particles = next(x for most, x in _RUNS.items() if count <= most)
    with one_blas_thread():
        errors, inputs = held_out_errors(law), law.structure.inputs
        plan = plan_of(law, () if measured.repeated else measured.known, inputs, seed=seed)
        error = TrendError.of(law, errors, measured.columns)
    spread = spreads(law.table.data[:, measured.known])
    trends = _leading_to(law, measured.columns)
    # A law that draws again where a limit is broken would make the likelihood a random number.
    laws = [(k, replace(x, limits=()) if isinstance(x, DeclaredLaw) else x) for k, x in plan.laws]
    parts = inputs, trends, len(law.names), measured, error, spread, particles, law.declared.limits
    shared = _Inference(replace(plan, laws=tuple(laws)), *parts)
    with Tasks(shared, label="Inferring", workers=workers, progress=progress) as tasks:
        done = tasks.map(_run, [(k, run) for k in range(count) for run in range(runs)], None)
    by_run = np.reshape([x.particles for x in done], (count, runs, particles, -1))
    factors = np.concatenate([x.factors for x in done])
    with one_blas_thread():
        whole = PlausibleModel(plan_of(law, (), inputs, seed=seed), 0)
        prior = shared._replace(plan=whole.plan).inputs_at(
            whole, whole.plan.points(_PRIOR_DRAWS), slice(1)
        )
        sizes = measured.errors * np.median(factors)
        rows = measured.conditions, measured.values
        draws = PosteriorDraws.of(
            law,
            by_run,
            prior,
            measured.known,
            measured.columns,
            *rows,
            sizes,
            errors,
            measured.repeated,
        )
        own = Inferred.of(plain := before_calibration(model)[0], draws)
        new = own.stand_ins(model)
        before = Inferred.of(plain, draws.without_measurements()).stand_ins(model)
    figures = figures_of_rows(replace(model, data=before), target, new)
    figures["unexpressed"] = np.full(model.n_features, np.nan)
    facts = _facts(law, target, measured, by_run[..., :-1], prior, factors)
    facts["warnings"] = [*plan.warnings, *_warnings(law, measured, done, facts, by_run[..., :-1])]
    return replace(own, figures=np.column_stack([figures[x] for x in FIGURES]), facts=facts)


def _leading_to(law: FittedLaw, columns: Positions) -> tuple[Surrogate, ...]:
    needed, trends = {*columns}, []
    for x in reversed(law.trends):
        if needed & {*x.columns}:
            trends.append(x)
            needed |= {*x.predictors}
    return tuple(trends[::-1])


def _facts(
    law: FittedLaw,
    target: Target,
    measured: Measurements,
    by_run: Array,
    prior: Matrix,
    factors: Vector,
) -> dict[str, Any]:
    names, inputs = law.names, law.structure.inputs
    free = [place for place, k in enumerate(inputs) if k not in measured.known]
    each = by_run.reshape(len(by_run), -1, len(inputs))
    ends = np.quantile(np.concatenate(each), [0.025, 0.975], axis=0).T.tolist()
    gaps = {
        j: np.mean([ks_2samp(x[:, j], prior[:, j], method="asymp").statistic for x in each])
        for j in free
    }
    error = np.quantile(factors, [0.5, 0.025, 0.975])
    kind = f"{target.digest()}{measured.repeated}{measured.unknown}"
    return {
        "measured": [names[k] for k in target.features],
        "observed": [names[k] for k in target.observed],
        "rows": len(measured.values),
        "effective_samples": _effective(by_run[..., free]),
        "unexpressed": 0.0,
        "bandwidth": 1.0,
        "digest": hashlib.sha256(kind.encode()).hexdigest() if "True" in kind else target.digest(),
        "repeated": measured.repeated,
        "intervals": {
            names[inputs[j]]: ends[j] for j in free if law.types[inputs[j]].kind != "category"
        },
        "uninformed": [names[inputs[j]] for j in free if gaps[j] < _SILENT],
        "errors": {
            names[k]: (unit * error).tolist()
            for k, unit in zip(measured.columns, measured.errors, strict=True)
            if measured.unknown
        },
    }


def _effective(by_run: Array) -> float:
    """For the average specimen: the independent draws whose mean would scatter as the runs' do.

    It is at most the count of distinct ones.
    """
    count, runs, particles, width = by_run.shape
    each = by_run.reshape(count, -1, width)
    between, whole = by_run.mean(axis=2).var(axis=1, ddof=1), each.var(axis=1)
    ratios = between[whole > 0] / whole[whole > 0]
    distinct = (
        np.mean([len(np.unique(x, axis=0)) for x in each]) if len(ratios) else runs * particles
    )
    return float(min(distinct, runs / (ratios.mean() + 1e-300)) if len(ratios) else distinct)


def _warnings(
    law: FittedLaw, measured: Measurements, done: list[_Run], facts: dict[str, Any], by_run: Array
) -> list[str]:
    count, warnings = len(by_run), []
    explained, farthest = np.reshape([x[1:3] for x in done], (count, -1, 2)).T
    missed = explained.max(axis=0) < _UNLIKELY / count
    if measured.unknown:  # then anything is explained, by an error as large as the signal
        missed = np.reshape([np.median(x.factors) for x in done], (count, -1)).mean(axis=1) > 0.5
    outside = ndtr(-farthest.min(axis=0)) < _UNLIKELY / count / by_run.shape[-1]

    def which(rows: Array) -> str:
        listed = some_names([str(k + 1) for k in np.flatnonzero(rows)])
        return "the measurements" if count == 1 else f"these rows of `observed`: {listed}"

    if missed.any():
        warnings.append(
            f"No input explains {which(missed)}. The best fit misses by more than their `error` "
            "and the trends' own allow, so the posterior means little. Check the units and "
            "the error. Else the simulator lacks something, or the inputs lie beyond their law."
        )
    if (outside & ~missed).any():
        warnings.append(
            f"Only inputs at the very edge of their law explain {which(outside & ~missed)}. The "
            "true ones may lie beyond it: widen the law, and add runs there."
        )
    inputs, draws = law.structure.inputs, by_run.reshape(-1, by_run.shape[-1])
    if (share := law.beyond(inputs, draws[:: 1 + len(draws) // _PRIOR_DRAWS]).mean()) > 0.5:
        warnings.append(
            f"{share:.0%} of the posterior lies beyond the data, where the trends are extrapolated."
        )
    if facts["effective_samples"] < _FEWEST_EFFECTIVE:
        warnings.append(
            f"The sampler has not converged: its posterior is worth only about "
            f"{facts['effective_samples']:.0f} independent draws, and may lack a mode. Give the "
            "inputs' laws in `inputs`, or a larger `error`."
        )
    return warnings
