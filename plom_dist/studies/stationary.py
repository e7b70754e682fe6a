"""The stationary law in a study's result: its variables, Theorem 7.13, and what they say."""

from collections import Counter

import numpy as np
import xarray as xr

from plom_dist.arrays import Array
from plom_dist.method.theory import Hypothesis
from plom_dist.model import Model
from plom_dist.ranges import format_ranges
from plom_dist.studies.diagnostics import SIGNIFICANT, UNSETTLED
from plom_dist.studies.phases import Weighed
from plom_dist.studies.sweeps import SweepTable

VARIABLES = (*Weighed._fields, "r_stationary", "r_stderr_stationary")
_LIGHTER = 3.0  # in log mass: a phase that is this much lighter holds under 5% of the law


def with_stationary(curve: xr.Dataset, table: SweepTable, model: Model) -> xr.Dataset:
    found = zip(*(table.weighed(m, model) for m in curve.m.values.tolist()), strict=True)
    for name, values in zip(Weighed._fields, found, strict=True):
        curve[name] = ("m", np.array(values, dtype=object if name == "phase_verdict" else None))
    curve["r_stationary"] = (curve.d2_stationary - curve.f_d) / curve.g_bar
    curve["r_stderr_stationary"] = curve.stderr_stationary / curve.g_bar
    return curve


def is_measured(curve: xr.Dataset) -> bool:
    return "d2_stationary" in curve and bool(curve.d2_stationary.notnull().any())


def settled(curve: xr.Dataset) -> Array:
    return (curve.d2_stationary.notnull() & (curve.phase_verdict != UNSETTLED)).values


def theorem_7_13(curve: xr.Dataset, n_samples: int) -> Hypothesis:
    """Whether r(m) <= 1 for every m from m_opt to N. One settled m can refute it."""
    orders, r, error = curve.m.values, curve.r_stationary.values, curve.r_stderr_stationary.values
    m_opt = curve.attrs["m_opt"]
    known, needed = settled(curve) & (orders >= m_opt), n_samples - m_opt + 1
    if (above := np.isin(orders, failing_orders(curve))).any():
        worst = np.where(above, r, 0).argmax()
        found = f"r({orders[worst]}) = {r[worst]:.4f} ± {error[worst]:.4f}"
        where = f"the stationary r is above 1 at m = {format_ranges(orders[above])}"
        return Hypothesis(False, f"{where}, with {found}")
    every = f"m from {m_opt} to {n_samples}"
    if known.sum() == needed:
        return Hypothesis(True, f"the stationary r is at most 1, within its error, for all {every}")
    return Hypothesis(
        None,
        f"the stationary r is settled for {known.sum()} of the {needed} {every}, and none of "
        "those is above 1",
    )


def failing_orders(curve: xr.Dataset) -> Array:
    """The m from m_opt on whose stationary r is clearly above 1."""
    if not is_measured(curve):
        return np.array([], dtype=int)
    above = curve.r_stationary - SIGNIFICANT * curve.r_stderr_stationary > 1
    return curve.m.values[settled(curve) & (above & (curve.m >= curve.attrs["m_opt"])).values]


def sentences(curve: xr.Dataset) -> list[str]:
    """What the stationary curve says, and its limits."""
    measured = curve.isel(m=curve.d2_stationary.notnull().values)
    counts = Counter(measured.phase_verdict.values.tolist()).most_common()
    listed = ", ".join(f"{count} {verdict}" for verdict, count in counts)
    said = [f"Verdicts on the phases: {listed}. A phase that no chain found is not counted."]
    known = curve.isel(m=settled(curve))
    if known.sizes["m"] > 1:
        least = known.isel(m=int(known.d2_stationary.argmin("m")))
        said.append(
            f"The stationary d² is least at m = {int(least.m)} ({float(least.d2_stationary):.3f}). "
            "That is no advice: sampling uses short chains, so choose m by their d²."
        )
    lighter = known.m.values[(known.log_mass - known.log_mass_data_phase > _LIGHTER).values]
    if len(lighter):
        said.append(
            f"At m = {format_ranges(lighter)}, chains from the data stay in a phase that has "
            "almost none of the law's mass. So longer chains would not give better rows."
        )
    return said


def unsettled_warnings(curve: xr.Dataset) -> list[str]:
    if "d2_stationary" not in curve:
        return []
    orders = curve.m.values[curve.d2_stationary.notnull().values & ~settled(curve)]
    message = (
        f"The stationary d² is unsettled at m = {format_ranges(orders)}: the chains could not "
        "weigh its phases, so it may be off by more than its error. Raise `stationary_chains`, or "
        "run a new study with more `sweeps`."
    )
    return [message] if len(orders) else []
