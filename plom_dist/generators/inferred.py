"""The generator of a Model whose inputs have a posterior: its draws, put on the trends."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from plom_dist.arrays import Array, Frozen, Matrix, Vector, one_blas_thread, spreads
from plom_dist.chains.geometry import Geometry
from plom_dist.encoding import ALL
from plom_dist.generators.base import Generator, Read, Stored, generator_of
from plom_dist.generators.calibrated import FIGURES, Calibrated
from plom_dist.generators.calibrated_law import CalibratedLaw
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.limits import Limit, broken
from plom_dist.law.rows import Drawn, Responses, RowRules
from plom_dist.law.stored import packed, unpacked
from plom_dist.law.surrogate import Surrogate
from plom_dist.law.table import Positions
from plom_dist.model import Model, encoding_of, with_generator

_NOISY = 0.05  # of a spread: a smaller error of a trend is not worth telling from the noise
_TOLD = 0.1  # of its variance, that the measurements must explain for a column to count as measured


@dataclass(frozen=True, eq=False)
class PosteriorDraws(Frozen):
    """Its fields are part of format 4."""

    inputs: Positions
    particles: Matrix  # (specimens, draws, the inputs and the uniform number of classes, or NaN)
    neighbours: Array  # of each, towards which or away from which a new row moves
    smooth: Array  # the inputs that may move so
    prior: Matrix
    known: Positions
    conditions: Matrix
    columns: Positions  # that were measured,
    values: Matrix
    errors: Vector
    repeated: bool
    # (measured, all columns): how a response follows what the measurements say of its residual.
    gain: Matrix
    told: Positions  # the columns for which that counts

    @classmethod
    def of(
        cls,
        law: FittedLaw,
        by_run: Array,
        prior: Matrix,
        known: Positions,
        columns: Positions,
        conditions: Matrix,
        values: Matrix,
        errors: Vector,
        held_out: Matrix,
        repeated: bool,
    ) -> "PosteriorDraws":
        """`held_out` are the trends' errors. Under changing conditions, a residual changes too."""
        particles, inputs = by_run.reshape(len(by_run), -1, by_run.shape[-1]), law.structure.inputs
        plain = np.array([not (x.values or x.grid) for x in law.rules])
        noisy = np.sqrt(np.square(held_out).mean(axis=0)) > _NOISY * spreads(law.table.data)
        if (repeated and known) or not noisy[list(columns)].any():
            held_out = 0 * held_out
        own = held_out[:, columns] / (errors / np.sqrt(len(values) if repeated else 1))
        system = own.T @ own + len(own) * np.eye(len(columns))
        slopes = np.linalg.solve(system, own.T @ (held_out * plain))
        explained = np.vecdot((own @ slopes).T, held_out.T) / (
            np.square(held_out).sum(axis=0) + 1e-300
        )
        gain = slopes / (errors / np.sqrt(len(values) if repeated else 1))[:, None]
        told = tuple(np.flatnonzero(noisy & (explained > _TOLD)).tolist())
        smooth = plain[list(inputs)]
        neighbours = np.array([_neighbours(x[:, :-1], smooth) for x in particles])
        measured = known, conditions, columns, values, errors, repeated
        return cls(inputs, particles, neighbours, smooth, prior, *measured, gain, told)

    def without_measurements(self) -> "PosteriorDraws":
        """Of the prior."""
        particles = np.column_stack([self.prior, np.full(len(self.prior), np.nan)])[None]
        places = np.arange(len(self.prior))[None]
        return replace(self, particles=particles, neighbours=places, gain=0 * self.gain, told=())


def _neighbours(draws: Matrix, smooth: Array) -> Array:
    """The nearest other one with the same levels, or itself."""
    distinct, first, places = np.unique(draws, axis=0, return_index=True, return_inverse=True)
    if len(distinct) < 2:
        return np.arange(len(draws))
    points = distinct / spreads(distinct) * np.where(smooth, 1, 1e3)
    nearest = first[KDTree(points).query(points, 2)[1][:, 1]][places.ravel()]
    return np.where(
        (draws == draws[nearest])[:, ~smooth].all(axis=1), nearest, np.arange(len(draws))
    )


@dataclass(frozen=True, eq=False)
class PosteriorRows(Geometry):
    """A state is its rows."""

    draws: PosteriorDraws
    surrogates: tuple[Surrogate, ...]
    rules: RowRules
    limits: tuple[Limit, ...]
    data: Matrix

    def state_shape(self, m: int) -> tuple[int, int]:
        return m, self.data.shape[1]

    def chain_seconds(self) -> float:
        return 1e-3 + len(self.surrogates) * (
            3e-4 + 8e-9 * len(self.data) * min(len(self.data), 1000)
        )

    def whitened(self, states: Array) -> Array:
        rows = self.encoding.logarithms.within(states.reshape(-1, states.shape[-1]), self.data)
        return self.encoding.encode(rows).reshape(*states.shape[:-1], -1)

    def rows(self, states: Array, features: Array | slice = ALL) -> Array:
        return states[..., features]

    def states(self, rng: np.random.Generator, count: int) -> Matrix:
        draws, rows = self.draws, np.tile(self.data[0], (count, 1))
        which, picks = (rng.integers(size, size=count) for size in draws.neighbours.shape)
        own, other = (draws.particles[which, x] for x in (picks, draws.neighbours[which, picks]))
        inputs, ends = own[:, :-1], np.sort(np.vstack([draws.prior, own[:, :-1]]), axis=0)[[0, -1]]
        rows[:, draws.inputs] = inputs + rng.uniform(-0.5, 0.5, (count, 1)) * (other - own)[:, :-1]
        moved = rows[:, draws.inputs]
        wrong = ((moved < ends[0]) | (moved > ends[1])).any(axis=1)
        wrong |= broken(self.limits, {k: rows[:, k] for k in draws.inputs})
        rows[np.ix_(wrong, draws.inputs)] = inputs[wrong]
        responses = Responses.borrowed(self.surrogates, count, rng)
        responses = replace(responses, u=np.where(np.isnan(own[:, -1:]), responses.u, own[:, -1:]))
        with one_blas_thread():
            self.rules.fill(rows, np.array(draws.inputs), responses.drawn(rows))
            if draws.gain.any():
                self.rules.fill(rows, np.array(draws.inputs), self._updated(rows, which, rng))
        return rows

    def _updated(self, rows: Matrix, which: Array, rng: np.random.Generator) -> Iterator[Drawn]:
        """Kalman's step, by which a noisy response agrees with its measurement."""
        draws = self.draws
        values = draws.values.mean(axis=0) if draws.repeated else draws.values[which]
        errors = draws.errors / np.sqrt(len(draws.values) if draws.repeated else 1)
        misses = (
            values + errors * rng.standard_normal((len(rows), len(errors))) - rows[:, draws.columns]
        )
        new = rows + misses @ draws.gain
        return (Drawn(list(x.columns), new[:, x.columns], x.exact) for x in self.surrogates)


@dataclass(frozen=True, eq=False)
class Inferred(Calibrated):
    draws: Any = None  # its PosteriorDraws, in the place of a density

    @classmethod
    def of(cls, before: Generator, draws: PosteriorDraws) -> "Inferred":
        """Still without its figures."""
        return cls(None, np.empty(0), {}, before, draws.told, draws)  # type: ignore[arg-type]

    @property
    def exact_columns(self) -> Array:
        return np.array(() if self.draws.repeated else self.draws.known, int)

    def geometry(self, model: Model, plain: Geometry | None = None) -> Any:
        law, encoding = self.before.law(model), encoding_of(model)
        plain = plain or Geometry(model.eta, model.eta[:, :0], np.empty(0), encoding)
        parts = self.draws, law.trends, RowRules.of(model), law.limits, model.data
        return PosteriorRows.extending(plain, *parts)

    def decode_seconds(self, model: Model) -> float:
        return 0.0

    def law(self, model: Model) -> FittedLaw:
        """Its draws are of the law itself, so they leave no doubt of their own."""
        return replace(super().law(model), row_weight=1.0)

    def whitened(self, model: Model) -> Generator:
        """A store of whitened rows has no trends, so it draws among some of these."""
        points, nu = self.geometry(model).whitened(self.stand_ins(model)), model.nu
        arrays: dict[str, Any] = {"directions": np.eye(nu), "noise": np.zeros((nu, nu))}
        arrays |= {"level_directions": np.empty((0, nu)), "root": np.empty((0, nu))}
        arrays |= {"level_indicators": model.eta[:, :0], "level_log_weights": points[:, :0]}
        arrays |= {"given": np.empty(0, int), "values": points[:, :0], "shift": np.zeros(nu)}
        law = CalibratedLaw(bandwidth=1.0, points=points, log_weights=0 * model.eta[:, 0], **arrays)
        figures = np.full((nu, len(FIGURES)), np.nan)
        return Calibrated(law, figures, self.facts, self.before.whitened(model))

    def stored(self, model: Model) -> Stored:
        (saved, arrays), (layout, numbers) = (
            self.before.stored(model),
            packed((self.draws,), PosteriorDraws),
        )
        arrays["posterior_layout"] = layout, "posterior_byte"
        arrays["posterior"] = numbers, "posterior_number"
        arrays["calibration_figures"] = self.figures, "feature", "figure"
        return saved | {"posterior": self.facts}, arrays


def restored(model: Model, saved: dict[str, Any], read: Read) -> Model:
    layout, numbers, figures = read("posterior_layout", "posterior", "calibration_figures")
    (draws,) = unpacked(layout, numbers, PosteriorDraws)
    own = replace(Inferred.of(generator_of(model), draws), figures=figures, facts=saved)
    return with_generator(model, own)


def posterior_draws(model: Model) -> PosteriorDraws | None:
    return own.draws if isinstance(own := generator_of(model), Inferred) else None
