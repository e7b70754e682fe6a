"""The generator that `calibrate` gives a Model: direct draws that agree with measurements."""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from plom_dist.arrays import Array, Matrix, spreads
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError
from plom_dist.generators.base import Generator, Options, Read, Stored, generator_of
from plom_dist.generators.calibrated_law import CalibratedLaw
from plom_dist.generators.direct import Direct, DirectRows
from plom_dist.method.dynamics import Dynamics
from plom_dist.model import Model, order_of, rules_of, with_generator
from plom_dist.regression.structure import Structure

# For each feature, in its own units. The last three are in the data's standard deviations.
FIGURES = (
    *("data_mean", "target_mean", "mean", "data_std", "target_std", "std"),
    *("moved", "miss", "unexpressed"),
)
_STAND_INS = 1000, 2000  # rows: enough to show the law, and few enough for a quick trend
_FIXED = 1e-6  # a calibrated feature that spans less of the data's spread is constant
_TELLS_NOTHING = 1e-3  # of the data's spread: only rounding is left of a value that was measured
_ROWS_A_LEVEL = 50  # a measured feature with so few exact values has them as its levels
# Each of the law's arrays: its name in a store, and its dimensions.
_ARRAYS = {
    "level_directions": ("held", "held_direction", "component"),
    "directions": ("directions", "direction", "component"),
    "points": ("points", "measurement", "direction"),
    "root": ("root", "scatter", "direction"),
    "noise": ("noise", "other_direction", "direction"),
    "level_indicators": ("marks", "sample", "mark"),
    "level_log_weights": ("wants", "measurement", "mark"),
    "given": ("given", "given_feature"),
    "values": ("values", "measurement", "given_feature"),
    "log_weights": ("log_weights", "sample"),
    "shift": ("shift", "component"),
}


@dataclass(frozen=True, eq=False)
class Calibrated(Generator):
    law: CalibratedLaw
    figures: Matrix  # (features, FIGURES)
    facts: dict[str, Any]  # in JSON's types: see `Model.calibration`
    before: Generator  # whose chains a study still measures

    like_data, result_kind = False, "calibration"
    refusals: ClassVar = {
        "constrain": "`constrain` would give a calibrated Model the data's means and variances "
        "back. Leave it out: calibrated rows lose no variance.",
        "validate": "A calibrated Model is meant to differ from its rows, so they cannot judge it. "
        "Validate the Model before it is calibrated.",
        "stationary": "`stationary` finds the law of the paper's plain method, which a calibrated "
        "Model does not follow. Study the Model as it was fitted.",
    }
    cautions: ClassVar = {
        "calibrate": "This Model was calibrated already. The new target takes the place of the "
        "old one.",
        "study": "d² is that of the Model's chains before it was calibrated. Its calibrated rows "
        "are drawn directly, and no m affects them.",
        "exact_distance": "The exact distance is that of the Model before it was calibrated.",
    }

    def fold_seed(self) -> int | None:
        return self.before.fold_seed()

    def usual_dynamics(self) -> Dynamics:
        return self.before.usual_dynamics()

    def usual_steps(self, model: Model, dynamics: Dynamics) -> int:
        return self.before.usual_steps(model, dynamics)

    def block(self, model: Model, chains: range, options: Options) -> Block:
        order_of(model, options["m"])
        return Block(chains, model.n_samples, (0,), Direct(), seed=0, purpose=Purpose.DIRECT)

    def run_warnings(self, model: Model, block: Block, options: Options) -> list[str]:
        ignored = "rows are drawn directly, so `m`, `steps` and `dynamics` have no effect"
        given = any(options[name] is not None for name in ("m", "steps", "dynamics"))
        return [f"A calibrated Model's {ignored}."] * given

    def variance_warnings(self, model: Model, kept: float, what: str = "variance") -> list[str]:
        return []

    def geometry(self, model: Model, plain: Geometry) -> Geometry:
        return DirectRows.of_law(model, self.law, plain)

    def structure_before(self) -> Structure | None:
        return self.before.known_structure()

    def of_chains(self, model: Model) -> Model:
        return with_generator(model, self.before)

    def whitened(self, model: Model) -> Generator:
        law = replace(self.law, given=self.law.given[:0], values=self.law.values[:, :0])
        figures = np.full((model.nu, len(FIGURES)), np.nan)
        return Calibrated(law, figures, self.facts, self.before.whitened(model))

    def evidence(self, model: Model) -> tuple[Model, float]:
        """The Model's own rows know nothing of the measurements, so draws of the law stand in."""
        count, direct = (
            int(np.clip(model.n_samples, *_STAND_INS)),
            DirectRows.of_law(model, self.law),
        )
        (rows,) = direct.rows(direct.states(generator(0, Purpose.PILOT), count)[None])
        rows = np.where(np.ptp(rows, axis=0) > _FIXED * spreads(model.data), rows, rows[0])
        if rules := rules_of(model):
            columns = list(rules.columns)
            for k in self.law.given:
                if len(values := np.unique(rows[:, k])) <= count / _ROWS_A_LEVEL:
                    kind = "levels" if len(values) > 1 else "constant"
                    columns[k] = columns[k]._replace(kind=kind, values=tuple(values.tolist()))
            rules = rules._replace(columns=tuple(columns))
        worth = min(1.0, self.facts["effective_samples"] / count)
        return replace(model, data=rows, _rules=rules), worth

    def check_given(self, model: Model, column: int) -> None:
        figures, name = dict(zip(FIGURES, self.figures[column], strict=True)), model.columns[column]
        if figures["std"] < _TELLS_NOTHING * figures["data_std"]:
            raise PlomError(f"`given`: {name!r} is fixed by the calibration, so it tells nothing.")

    def attribute(self, model: Model, name: str) -> Any:
        if name == "calibration":
            index = pd.Index(model.columns, name="feature")
            figures = pd.DataFrame(self.figures, index, list(FIGURES), copy=True)
            return copy.deepcopy(self.facts) | {"features": figures}
        before = self.before.attribute(model, name)
        own = {"warnings": self.facts["warnings"], "repr": f"{before or ''}, calibrated"}
        return own.get(name, before)

    def words(self, model: Model) -> dict[str, str]:
        count, observed = self.facts["rows"], self.facts["observed"]
        stated = [name for name in self.facts["measured"] if name not in observed]
        sources = f"{count:,} measured row{'s' * (count > 1)}", "the measured statistics"
        pairs = zip(sources, (observed, stated), strict=True)
        target = "; ".join(f"{what} of {some_names(names, 4)}" for what, names in pairs if names)
        return self.before.words(model) | {"Calibrated": target}

    def lines(self, model: Model) -> list[str]:
        return [f"Target  {self.words(model)['Calibrated']}"]

    def stored(self, model: Model) -> Stored:
        """An array with no values is kept as its shape."""
        (saved, arrays), empty = self.before.stored(model), {}
        for field, (name, *dimensions) in _ARRAYS.items():
            if (values := getattr(self.law, field)).size:
                arrays[f"calibration_{name}"] = (values, *dimensions)
            else:
                empty[name] = values.shape
        arrays["calibration_figures"] = self.figures, "feature", "figure"
        return saved | {"calibration": {"facts": self.facts, "empty": empty}}, arrays


def restored(model: Model, saved: dict[str, Any], read: Read) -> Model:
    arrays: dict[str, Array] = {
        field: np.empty(shape)
        if (shape := saved["empty"].get(name))
        else read(f"calibration_{name}")[0]
        for field, (name, *_) in _ARRAYS.items()
    }
    arrays["given"] = arrays["given"].astype(np.intp)
    law = CalibratedLaw(bandwidth=saved["facts"]["bandwidth"], **arrays)
    return calibrated(model, law, read("calibration_figures")[0], saved["facts"])


def calibrated(model: Model, law: CalibratedLaw, figures: Matrix, facts: dict[str, Any]) -> Model:
    """A tilt of the chains lapses, and so does an earlier calibration."""
    before = generator_of(generator_of(model).of_chains(model))
    before = before if before.follows_theory else Generator()
    return with_generator(model, Calibrated(law, figures, facts, before))


def calibration_of(model: Model) -> tuple[CalibratedLaw, dict[str, Any]]:
    """The law, and `Model.calibration`, of a Model that must be calibrated."""
    if not isinstance(found := generator_of(model), Calibrated):
        raise PlomError("This Model is not calibrated. Call plom.calibrate on it first.")
    return found.law, found.attribute(model, "calibration")
