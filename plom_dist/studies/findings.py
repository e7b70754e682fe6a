"""A study's findings in plain sentences, for the terminal and for the report."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from plom_dist.generators.base import generator_of
from plom_dist.method.theory import MOST_LEFT_OUT
from plom_dist.ranges import format_ranges
from plom_dist.report.text import START_WORDS, with_error
from plom_dist.runs.origin import origin_of
from plom_dist.studies.diagnostics import TOLERANCE, UNSETTLED
from plom_dist.tables.names import counted

HYPOTHESIS_TITLES = {
    "hypothesis_5_2": "Hypothesis 5.2 (a gap in the eigenvalues)",
    "hypothesis_7_8": "Hypothesis 7.8 (a fall in the projection error)",
    "condition_7_15": "Condition (7.15) (enough for f_d to be least at m_opt)",
    "theorem_7_13": "r(m) ≤ 1, the premise of Theorem 7.13",
}
# A statistic has settled in N if its last change is below this many standard deviations.
SETTLED = {"means": 0.1, "spreads": 0.1, "tail quantiles": 0.25}


class SizeChange(NamedTuple):
    """The largest change of one kind of statistic, in standard deviations, and where it is."""

    change: float
    feature: str


def which_m(curve: xr.Dataset) -> list[str]:
    """The best m at each horizon, and the m from the eigenvalues."""
    sentences = []
    for steps in curve.steps.values:
        at = curve.sel(steps=steps)
        if not (best := int(at.best_m)):
            return ["No chain has finished yet."]
        found = at.sel(m=best)
        value = with_error(float(found.d2), float(found.stderr))
        if int(at.d2.count()) == 1:
            sentences.append(f"After {counted(steps, 'step')}, d² is {value} at m = {best}.")
            continue
        rivals = at.m.values[at.tied.values]
        tied = f"m = {format_ranges(rivals)} cannot be told from it" if len(rivals) else ""
        sentences.append(
            f"After {counted(steps, 'step')}, d² is least at m = {best}: {value}; "
            f"{tied or 'every other m studied is worse'} at this precision."
        )
    for m, share in lossy_winners(curve).items():
        sentences.append(f"Do not choose m = {m}: it leaves out {share:.0%} of the data.")
    if generator_of(model := origin_of(curve).model).fold_seed is not None:
        return [*sentences, f"Keep m = {model.m}, which was chosen on held-out rows."]
    return [*sentences, f"The eigenvalues give m = {curve.attrs['m_opt']}."]


def lossy_winners(curve: xr.Dataset) -> dict[int, float]:
    """The best orders that leave out much of the data, with that share.

    Samples that collapse onto the mean have a d² near 1, which long chains of a high order exceed.
    """
    best = curve.projection_error.sel(m=curve.m.isin(curve.best_m.values))
    return {int(x.m): float(x) for x in best if x > MOST_LEFT_OUT}


def what_the_figure_is(curve: xr.Dataset) -> str:
    """One sentence on whether d² is the stationary value, at the best m of the first horizon."""
    if not (m := int(curve.best_m[0])):
        return "No chain has finished yet, so there is no figure."
    at, steps = curve.sel(m=m), curve.steps.values
    d2, start = at.d2.values, START_WORDS[curve.attrs["start"]]
    horizon = counted(steps[-1], "step")
    figure = f"At m = {m}, d² = {d2[-1]:.3g} is the distance after {horizon} from {start}"
    other = at.get("d2_other_start")
    if "d2_stationary" in at and at.phase_verdict.item() != UNSETTLED:
        value = with_error(float(at.d2_stationary), float(at.stderr_stationary))
        return f"{figure}. The stationary value, of the paper's theorems, is {value}."
    if "d2_stationary" in at and at.d2_stationary.notnull():
        return f"{figure}. The stationary value, of the paper's theorems, is unsettled there."
    match at.stationarity.item():
        case "stationary":
            return (
                f"{figure}, and is the stationary value: the last two horizons and the two starts "
                f"agree within {TOLERANCE:.0%}."
            )
        case "drifting":
            earlier = f"{d2[-2]:.3g} after {steps[-2]} steps"
            return f"{figure}, not the stationary value: the chains still drift (it was {earlier})."
        case "start-dependent" if other is not None:
            return f"{figure}, not the stationary value: the other start gives {other[-1]:.3g}."
    if other is not None:
        return f"{figure}; there are too few chains to tell whether it is the stationary value."
    return (
        f"{figure}; whether it is the stationary value of the paper's theorems is unchecked. "
        "Check it with `check_stationarity=True`, or find that value with `stationary=True`."
    )


def verdict_counts(curve: xr.Dataset) -> str:
    counts = Counter(curve.stationarity.values.tolist()).most_common()
    listed = ", ".join(f"{count} {verdict}" for verdict, count in counts)
    return f"Verdicts on the values of m, at {int(curve.steps[-1])} steps: {listed}."


def size_changes(curve: xr.Dataset) -> dict[str, SizeChange] | None:
    """How the learned statistics moved between the two largest sizes, if both are measured."""
    if "size_std" not in curve or curve.size_std[-2:].isnull().any():
        return None
    spread = curve.size_std[-1]
    spread = spread.where(spread > 1e-12 * abs(curve.size_mean[-1]))  # not the constant features
    changes = {}
    for kind, name in zip(SETTLED, ("size_mean", "size_std", "size_quantiles"), strict=True):
        change = (abs(curve[name][-1] - curve[name][-2]) / spread).fillna(0.0)
        by_feature = np.atleast_2d(change.values).max(axis=0)
        worst = by_feature.argmax()
        changes[kind] = SizeChange(float(by_feature[worst]), str(curve.feature.values[worst]))
    return changes


def enough_data(curve: xr.Dataset) -> list[str]:
    """Whether more simulations are needed, as far as the nested subsets show."""
    if "size_std" not in curve:
        return ["Whether the table is large enough was not studied. To find out, add `sizes`."]
    if (changes := size_changes(curve)) is None:
        return ["The study of the sizes is unfinished."]
    before, after = curve["size"].values[-2:]
    moves = ", ".join(f"the {kind} by {found.change:.2f}" for kind, found in changes.items())
    moving = [kind for kind, found in changes.items() if found.change > SETTLED[kind]]
    if curve.size_nu[-1] != curve.size_nu[-2]:
        moving.append("the dimension ν")
    verdict = (
        f"Still moving: {', '.join(moving)}. More simulations would change the result."
        if moving
        else "These are small: the statistics have settled, as far as these subsets show."
    )
    return [
        f"From N = {before} to {after}, the learned statistics moved by at most these standard "
        f"deviations: {moves}.",
        verdict,
    ]


def best_by_size(curve: xr.Dataset) -> list[str]:
    """How the best m goes with N at the first horizon, and how far the subsets can show that."""
    best = curve.best_m_by_size.isel(steps=0).to_series()
    if not (best := best[best > 0]).size:
        return ["No size has a d² yet. A subset has no m above its size."]
    steps = ", ".join(f"{m} at N = {size:,}" for size, m in best.items())
    sentences = [
        f"Averaged over {counted(curve.sizes['subset'], 'subset')}, the best m is {steps}."
    ]
    n_samples = curve.sizes["row"]
    if smaller := [size for size in best.index if size < n_samples]:
        sentences.append(
            f"Subsets of one table overlap: two of {smaller[-1]:,} rows share about "
            f"{smaller[-1] / n_samples:.0%} of them. So they differ less than new tables would."
        )
    return sentences


def leading_order(curve: xr.Dataset) -> int:
    """The best m at the first horizon, or the model's where that is lossy or unknown."""
    best, own = int(curve.best_m[0]), int(curve.attrs["model_m"])
    return own if not best or (best in lossy_winners(curve) and own in curve.m.values) else best
