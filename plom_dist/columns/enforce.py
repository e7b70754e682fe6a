"""Makes learned rows obey the rules of their table.

A learned row is seen as its nearest original, the anchor, plus a move. It takes its categories,
levels and shared values from the anchor. A value beyond a bound is reflected at it. Columns that a
relation or an ordering ties together move as one, along a line through the anchor, and are
reflected on that line: every point of it keeps the relations, and the anchor is always possible.
"""

from dataclasses import dataclass, replace

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector, one_blas_thread, spreads
from plom_dist.columns.logarithms import Logarithms
from plom_dist.columns.relations import EXACTLY, NEARLY, directions
from plom_dist.columns.rules import DISCRETE, Rules
from plom_dist.columns.steps import on_steps

_SLAB_VALUES = 2**16
# Rounding to whole numbers may break a tie. A slightly shorter move then has another chance.
_SHORTER = 0.93 ** np.arange(16)


@dataclass(frozen=True, eq=False, kw_only=True)
class RuleEnforcer(Frozen):
    """The rules as arrays. All of those that name columns hold their positions."""

    originals: Matrix
    eta: Matrix
    low: Vector
    high: Vector
    ordering: Array  # (2, pairs)
    pinned_columns: Array  # the columns in which some original keeps its value,
    pinned: Array  # and in which of them each does
    whole: Array  # the columns that are rounded,
    steps: Vector  # and to what
    shared: Matrix  # (2, count): a column of whole numbers, and a value that keeps its share
    tied: Array
    spread: Vector  # of every column; 1 for a constant
    moves: Matrix  # the directions in which the standardized tied columns vary; none if unneeded
    pattern: Array  # for each original, its entry of `blocked`
    blocked: Array  # (patterns, count, moves): directions that would shift a pinned value
    counted: Array  # the columns of exact relations between whole numbers,
    counted_moves: Matrix  # and their directions

    @classmethod
    def of(
        cls,
        rules: Rules,
        data: Matrix,
        eta: Matrix,
        logarithms: Logarithms,
        given: Array | None = None,
        tolerance: float = NEARLY,
    ) -> "RuleEnforcer":
        """`given` are columns whose values will be set from outside, by the method `given`."""
        kind, low, high, relation = (
            np.array([getattr(rule, name) for rule in rules.columns])
            for name in ("kind", "low", "high", "relation")
        )
        ordering = np.array(rules.ordering, dtype=int).reshape(-1, 2).T
        steps = np.array([rule.grid for rule in rules.columns])
        whole, exact = steps > 0, relation == "exact"  # a multiple is a whole number of steps
        pinned = np.isin(kind, DISCRETE) | np.zeros(data.shape, bool)
        for k in np.flatnonzero(whole | (kind == "continuous")):
            pinned[:, k] = np.isin(data[:, k], rules.columns[k].values)
        if given is not None:
            pinned[:, given], low[given], high[given] = True, -np.inf, np.inf
        # No rounded move would keep an exact relation with a continuous column.
        if (exact & (kind == "continuous") & ~whole & ~pinned.all(axis=0)).any():
            pinned[:, whole & exact] = True
        whole &= ~pinned.all(axis=0)
        shared = [(k, x) for k in np.flatnonzero(whole) for x in rules.columns[k].values]

        spread, (low, high) = spreads(data), np.clip([low, high], *logarithms.limits)
        tied = np.union1d(np.flatnonzero(relation != ""), ordering)
        # Without pins or logarithms, a learned row keeps the relations as it is.
        related = relation != ""
        bent = (pinned.any(axis=0) | logarithms.logged)[related].any() or given is not None
        moves = directions((data / spread)[:, tied if bent else []], tolerance)
        patterns, pattern = np.unique(pinned[:, tied if bent else []], axis=0, return_inverse=True)
        counted = np.flatnonzero(exact & (exact & whole).any())
        return cls(
            originals=data,
            eta=eta,
            low=np.where(whole & (steps == 1), np.ceil(low), low),
            high=np.where(whole & (steps == 1), np.floor(high), high),
            ordering=ordering,
            pinned_columns=np.flatnonzero(pinned.any(axis=0)),
            pinned=pinned[:, pinned.any(axis=0)],
            whole=np.flatnonzero(whole),
            steps=steps[whole],
            shared=np.array(shared).reshape(-1, 2).T,
            tied=tied,
            spread=spread,
            moves=moves,
            pattern=pattern.ravel(),
            blocked=_blocked(moves, patterns),
            counted=counted,
            counted_moves=directions((data / spread)[:, counted], EXACTLY),
        )

    def given(self, given: Array, values: Vector) -> "RuleEnforcer | None":
        """The same rules, with anchors that have `values` in the `given` columns, if any can."""
        picks = np.arange(len(self.originals))
        anchors, wrong = self.moved(picks, given, values)
        if wrong.all():
            return None
        # An anchor that became impossible gives way to the most similar one that did not.
        if wrong.any():
            centred, possible = self._centred(), np.flatnonzero(~wrong)
            picks[wrong] = possible[nearest_originals(centred[None, wrong], centred[possible])[0]]
        return self.anchored(picks, anchors[picks])

    def forbids(self, given: Array, values: Vector) -> bool:
        """Whether these values force some other column past its bounds, whatever the anchor."""
        anchors, _ = self.moved(np.arange(len(self.originals)), given, values)
        return bool(self._breaks(anchors).all())

    def anchored(self, picks: Array, anchors: Matrix) -> "RuleEnforcer":
        """With `anchors` in the place of the originals `picks`."""
        own = {"pinned": self.pinned[picks], "pattern": self.pattern[picks]}
        return replace(self, originals=anchors, **own)

    def moved(self, picks: Array, given: Array, values: Array) -> tuple[Matrix, Array]:
        """The originals `picks` with `values` in the `given` columns, and which are impossible."""
        originals = self.originals[picks]
        anchors = originals.copy()
        anchors[:, given] = values
        if not np.isin(given, self.tied).any():
            return anchors, np.zeros(len(picks), bool)
        # The tied columns follow as they do in the data, by least squares, which keeps relations.
        tied, spread, centred = self.tied, self.spread[self.tied], self._centred()
        pinned = np.zeros(anchors.shape, bool)
        pinned[:, self.pinned_columns] = self.pinned[picks]
        wanted = (anchors - originals)[:, tied] / spread
        moves = np.empty(wanted.shape)
        with one_blas_thread():
            for pattern in np.unique(self.pattern[picks]):
                rows = self.pattern[picks] == pattern
                pins = pinned[rows.argmax(), tied]
                slopes = np.linalg.lstsq(centred[:, pins], centred, rcond=EXACTLY)[0]
                moves[rows] = wanted[rows][:, pins] @ slopes
            missed = (np.abs(moves - wanted) * pinned[:, tied]).max(axis=1) > 1e-9
            anchors[:, tied] += np.where(pinned[:, tied], 0, moves * spread)
            anchors = self._rounded(anchors)
            return anchors, missed | self._breaks(anchors) | self._miscounted(anchors - originals)

    def _centred(self) -> Matrix:
        tied = self.originals[:, self.tied]
        return (tied - tied.mean(axis=0)) / self.spread[self.tied]

    def untied(self) -> "RuleEnforcer":
        """Each column's own rules, without relations and orderings."""
        nothing = {"ordering": self.ordering[:, :0], "moves": self.moves[:0]}
        return replace(self, tied=self.tied[:0], **nothing)

    def apply(self, values: Array, nearest: Array) -> Array:
        """Mend `values` (chains, N, features) in place. `nearest` are the rows' anchors."""
        if self.moves.size:
            values[..., self.tied] = self._onto_relations(values, nearest)
        rows, nearest = values.reshape(-1, values.shape[-1]), nearest.ravel()
        own = self.originals[:, self.pinned_columns][nearest]
        rows[:, self.pinned_columns] = np.where(
            self.pinned[nearest], own, rows[:, self.pinned_columns]
        )
        todo = np.flatnonzero(self._breaks(rows) | bool(len(self.whole)))
        moved, anchors = rows[todo], self.originals[nearest[todo]]
        mended = self._rounded(reflected(moved, self.low, self.high))
        places, strays = self._strays(mended, anchors)
        mended[places, strays] = anchors[places, strays]
        if len(self.tied):
            mended[:, self.tied] = anchors[:, self.tied]
            self._move_together(mended, (moved - anchors)[:, self.tied])
        rows[todo] = mended
        return rows.reshape(values.shape)

    def _onto_relations(self, values: Array, nearest: Array) -> Array:
        """The tied columns, less the part of each move that a relation or a pin forbids."""
        anchors, spread = self.originals[:, self.tied][nearest], self.spread[self.tied]
        with one_blas_thread():
            along = ((values.take(self.tied, axis=-1) - anchors) / spread) @ self.moves.T
            for blocked in self.blocked.transpose(1, 0, 2):
                direction = blocked[self.pattern[nearest]]
                along -= (along * direction).sum(axis=-1, keepdims=True) * direction
            return anchors + (along @ self.moves) * spread

    def _move_together(self, rows: Matrix, moves: Matrix) -> None:
        """Move the tied columns of `rows`, which are still their anchors', as far as they may."""
        start, tied = rows.copy(), self.tied
        first, second = np.searchsorted(tied, self.ordering)
        at = start[:, tied]
        room = np.hstack([at - self.low[tied], self.high[tied] - at, at[:, second] - at[:, first]])
        rate = np.hstack([-moves, moves, moves[:, first] - moves[:, second]])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            reach = room / rate
        back = np.where(rate < 0, reach, -np.inf).max(axis=1, initial=-np.inf)
        ahead = np.where(rate > 0, reach, np.inf).min(axis=1, initial=np.inf)
        moves = moves * reflected(np.ones(len(rows)), back, ahead)[:, None]
        todo = np.arange(len(rows))
        for share in _SHORTER:
            trial = start[todo]
            trial[:, tied] += share * moves[todo]
            trial = self._rounded(trial)
            wrong = self._breaks(trial) | self._miscounted(trial - start[todo])
            wrong[self._strays(trial, start[todo])[0]] = True
            rows[todo[~wrong]] = trial[~wrong]
            if not len(todo := todo[wrong]):
                return

    def _breaks(self, rows: Matrix) -> Array:
        beyond = ((rows < self.low) | (rows > self.high)).any(axis=1)
        return np.asarray(
            beyond | (rows[:, self.ordering[0]] > rows[:, self.ordering[1]]).any(axis=1)
        )

    def _rounded(self, rows: Matrix) -> Matrix:
        rows[:, self.whole] = on_steps(rows[:, self.whole], self.steps)
        return rows

    def _strays(self, rows: Matrix, anchors: Matrix) -> tuple[Array, Array]:
        """Where rounding landed on a shared value, which would swell its share."""
        columns, values = self.shared[0].astype(int), self.shared[1]
        places, which = np.nonzero((rows[:, columns] == values) & (anchors[:, columns] != values))
        return places, columns[which]

    def _miscounted(self, moves: Matrix) -> Array:
        moves = moves[:, self.counted] / self.spread[self.counted]
        kept = (moves @ self.counted_moves.T) @ self.counted_moves
        return (np.abs(moves - kept) * self.spread[self.counted]).max(axis=1, initial=0) > 1e-3


def nearest_originals(points: Array, eta: Matrix) -> Array:
    """Each point's nearest original. No product spans two chains, so none affects another."""
    centres = np.vstack([eta.T, -0.5 * np.square(eta).sum(axis=1)])
    points = np.concatenate([points, np.ones((*points.shape[:2], 1))], axis=2)
    found, rows = np.empty(points.shape[:2], np.intp), max(16, _SLAB_VALUES // len(eta))
    chains = max(1, rows // points.shape[1])
    with one_blas_thread():
        for i, j in np.ndindex(-(-len(points) // chains), -(-points.shape[1] // rows)):
            slab = np.s_[i * chains : (i + 1) * chains, j * rows : (j + 1) * rows]
            found[slab] = (points[slab] @ centres).argmax(axis=2)
    return found


def _blocked(moves: Matrix, patterns: Array) -> Array:
    """For each pattern of pins, orthonormal combinations of `moves` that span those columns."""
    found = np.zeros((len(patterns), min(len(moves), patterns.sum(axis=1).max()), len(moves)))
    with one_blas_thread():
        for blocked, pins in zip(found, patterns, strict=True):
            if pins.any():
                _, sizes, rows = np.linalg.svd(moves[:, pins].T, full_matrices=False)
                blocked[: len(sizes)] = rows * (sizes > 1e-12)[:, None]
    return found


def reflected(values: Array, low: Array, high: Array) -> Array:
    """`values`, folded back and forth between the bounds. Those within them stay as they are."""
    places = np.nonzero((values < low) | (values > high))
    if not len(places[0]):
        return values.copy()
    x, low, high = (np.broadcast_to(a, values.shape)[places] for a in (values, low, high))
    width, beyond = high - low, np.maximum(low - x, x - high)
    beyond = np.fmod(beyond, np.where(width > 0, 2 * width, np.inf))
    inside = np.minimum(beyond, 2 * width - beyond)
    folded = values.copy()
    folded[places] = np.clip(np.where(x < low, low + inside, high - inside), low, high)
    return folded
