"""The compiled chains of one order m: lays out a model's arrays for them, and runs them."""

import math

import numpy as np

from plom_dist.arrays import Array, Matrix, one_blas_thread
from plom_dist.chains import series
from plom_dist.chains.compiled import run_compiled
from plom_dist.chains.isde.controls import FILTERS, OPENING, POLE, PRODUCTS, Controls
from plom_dist.chains.isde.force import CHUNK, Centres, Field
from plom_dist.chains.isde.lists import room
from plom_dist.chains.isde.verlet import Scheme, State, run_chains
from plom_dist.chains.noise import SPARE
from plom_dist.chains.registers import LAYOUT
from plom_dist.chains.simd import DTYPES, aligned
from plom_dist.method.density import bandwidths, centres
from plom_dist.method.dynamics import Dynamics, Tilt, default_dt

# With fewer components, too many centres are near for a list to save what it costs.
LISTED_FROM_NU = 24
# The heights are the one thing that grows as N². Tiles beyond this much score every centre.
LIST_BYTES = 64 * 2**20
# One call of the kernel does about this much, so that a long chain can be stopped.
CALL_FLOPS = 4e9
# Coupled chains have a stream for each so many rows of Z, which then get the same noise at every
# m. The lanes of every CPU divide it. Stores rely on this number.
COUPLED_ROWS = 16


def skip_margin(n_samples: int, dtype: np.dtype) -> float:
    """N weights, each this many bits below the total, sum to less than its rounding error."""
    return math.log2(n_samples) + np.finfo(dtype).nmant + 1


class CompiledChains:
    """`basis` is Q_m, or None for the identity, which serves at m = N."""

    def __init__(
        self,
        eta: Matrix,
        basis: Matrix | None,
        dynamics: Dynamics,
        tilt: Tilt | None,
        coupled: bool = False,
    ) -> None:
        (self._n, self._nu), self._dtype = eta.shape, DTYPES[dynamics.precision]
        self._m = self._n if basis is None else basis.shape[1]
        self._stream_rows = COUPLED_ROWS if coupled else self._m
        self.streams = math.ceil(self._m / self._stream_rows)  # for each chain
        self._lanes = LAYOUT.tile_bytes // self._dtype.itemsize
        self._s_hat = bandwidths(*eta.shape)[1]
        self.dt = dynamics.dt or default_dt(self._s_hat)
        means = centres(eta)
        slopes = math.log2(math.e) / self._s_hat**2 * means
        self._centres = self._lay_centres(slopes, -(slopes * means).sum(axis=1) / 2, basis)
        self._scheme = self._lay_scheme(slopes, basis, dynamics, tilt)
        self._field, self._state = self._new_field(), self._new_state()
        self._controls = self._new_controls(eta, basis)

    def move_only(self, points: Array) -> None:
        """At m = N: these points, with the others of their tiles. The rest stay at their start."""
        self._scheme = self._scheme._replace(moving=np.unique(points // self._lanes))

    def run(self, starts: Array, seeds: Array, horizons: tuple[int, ...]) -> Array:
        """Z as (chains, horizons, m, nu). `starts` holds one Z for each seed, or one for all."""
        return self.run_with_controls(starts, seeds, horizons, wanted=False)[0]

    def run_with_controls(
        self, starts: Array, seeds: Array, horizons: tuple[int, ...], *, wanted: bool = True
    ) -> tuple[Array, Array]:
        """The same Z, and the sums of `controls` as (chains, horizons, sums)."""
        out = np.empty((len(seeds), len(horizons), self._m, self._nu), self._dtype)
        sums = np.empty((len(seeds) * wanted, len(horizons), PRODUCTS * FILTERS + OPENING))
        budget = math.ceil(CALL_FLOPS / (4 * self._lanes * (self._n + self._m) * (self._nu + 4)))
        task = out, self._cast(starts), seeds, np.array(horizons, np.int64), budget
        self._state.place[:] = 0
        arrays = self._centres, self._scheme, self._field, self._state
        while not run_compiled(run_chains, *task, *arrays, self._controls._replace(out=sums)):
            pass
        return out, sums

    def _lay_centres(self, slopes: Matrix, levels: Array, basis: Matrix | None) -> Centres:
        # A sinking floor raises all heights by its fall over the least length, so none is short.
        lengths = np.linalg.norm(slopes, axis=1)
        lengths = np.maximum(lengths, np.sqrt(np.square(lengths).mean()) * 0.8)
        table = np.column_stack([slopes, np.ones(self._n), levels])
        spare = np.append(np.zeros(self._nu), [0, -np.inf])
        speeds = np.ones(self._n) if basis is None else np.linalg.norm(basis, axis=1)
        return Centres(
            table=self._cast(np.vstack([table, spare])),
            lengths=self._cast(np.pad(lengths, (0, room(self._n) - self._n))),
            everyone=np.minimum(np.arange(self._n + -self._n % LAYOUT.rows), self._n),
            home=self._tiled(slopes.T),
            slowness=self._tiled(1 / np.maximum(speeds, 1 / self._n)[None])[:, 0],
            bounds=self._cast([skip_margin(self._n, self._dtype), 1 / lengths.min()]),
            series=self._cast(series.exp2(8 * self._dtype.itemsize)),
        )

    def _lay_scheme(
        self, slopes: Matrix, basis: Matrix | None, dynamics: Dynamics, tilt: Tilt | None
    ) -> Scheme:
        nu, dt, unit = self._nu, self.dt, math.log(2)  # a slope's worth of force
        beta = dynamics.f0 * dt / 4
        factors = np.array([1 - beta, dt * unit, math.sqrt(dynamics.f0 * dt)]) / (1 + beta)
        moving = np.arange(self._m + -self._m % self._lanes) < self._m

        tilt = tilt or Tilt(np.zeros(nu), np.zeros((nu, nu)))
        diagonal = np.diag(tilt.quadratic)
        coupling = -2 / unit * (tilt.quadratic - np.diag(diagonal)).T
        constant = (slopes - tilt.linear / unit).T
        no_tiles = self._zeros(0, 0)
        tile, lane = np.divmod(np.arange(self._n), self._lanes)
        with one_blas_thread():
            bias = constant if basis is None else constant @ basis
        return Scheme(
            expand=no_tiles if basis is None else self._tiled(basis.T),
            reduce=no_tiles if basis is None else self._tiled(basis),
            places=tile * nu * self._lanes + lane,
            bias=self._tiled(bias),
            stiffness=self._cast((1 / self._s_hat**2 + 2 * diagonal) / unit),
            coupling=self._cast(coupling if coupling.any() else coupling[:0]),
            rates=self._tiled(np.outer(factors, moving)),
            drifts=self._cast([dt, dt / 2]),
            moving=np.unique(tile),
            scattered=dynamics.start != "data",
            stream_rows=self._stream_rows,
        )

    def _new_field(self) -> Field:
        tiles, row_bytes = len(self._centres.home), self._centres.lengths.nbytes
        listing = min(tiles, LIST_BYTES // row_bytes) if self._nu >= LISTED_FROM_NU else 0
        return Field(
            points=self._zeros(tiles, self._nu),
            away=self._zeros(tiles, self._nu),
            floor=self._zeros(tiles),
            total=self._zeros(tiles),
            heights=aligned((listing, room(self._n)), self._dtype),
            listed=np.zeros(room(len(self._centres.everyone)), np.int64),
            near=np.zeros(CHUNK, np.int64),
            places=np.zeros(room(CHUNK), np.uint8),
            signs=np.zeros(room(CHUNK), np.uint16 if LAYOUT.register_bytes > 32 else np.uint8),
            sums=self._zeros(self._nu + 1),
            weights=self._zeros(CHUNK),
        )

    def _new_state(self) -> State:
        tiles, draws = len(self._scheme.bias), self._nu * self._stream_rows * self.streams + SPARE
        return State(
            place=np.zeros(5, np.int64),
            z=self._zeros(tiles, self._nu),
            y=self._zeros(tiles, self._nu),
            streams=np.zeros((self.streams, 4), np.uint64),
            strays=np.zeros(self._n, np.int64),
            tile=self._zeros(self._nu),
            words=np.zeros(draws, np.uint64),
            noise=aligned((draws,), self._dtype),
        )

    def _new_controls(self, eta: Matrix, basis: Matrix | None) -> Controls:
        with one_blas_thread():
            target = self._tiled(eta.T if basis is None else eta.T @ basis)
        return Controls(
            out=np.empty((0, 0, 0)),
            target=target,
            first_force=self._zeros(*target.shape[:-1]),
            products=self._zeros(PRODUCTS),
            filters=np.zeros((PRODUCTS, FILTERS)),
            opening=np.zeros(OPENING),
            pole=POLE ** (self.dt / default_dt(self._s_hat)),
        )

    def _cast(self, values: object) -> Array:
        return np.array(values, dtype=self._dtype, order="C")

    def _zeros(self, *shape: int) -> Array:
        return aligned((*shape, self._lanes), self._dtype)

    def _tiled(self, matrix: Matrix) -> Array:
        """`matrix` as (tiles, rows, lanes). Spare lanes repeat the last column."""
        rows, columns = matrix.shape
        whole, rest = divmod(columns, self._lanes)
        tiles = self._zeros(whole + bool(rest), rows)
        by_row = tiles.swapaxes(0, 1)
        by_row[:, :whole] = matrix[:, : columns - rest].reshape(rows, whole, self._lanes)
        if rest:
            tiles[-1] = matrix[:, np.minimum(np.arange(self._lanes) - rest, -1)]
        return tiles
