"""The example: a loaded timber beam on two elastic bearings, solved in closed form.

The load is a random field with three modes. The depth of the beam is the design variable. The
stiffnesses of the timber and of the bearings are random too but are not recorded, so that the
deflection still scatters for given parameters, as it does in a real campaign.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from plom_dist import checks
from plom_dist.arrays import Matrix, Vector

SPAN = 6.0  # m
WIDTH = 0.2  # m
LOAD_STATIONS = np.linspace(0.0, 1.0, 19)  # fractions of the span
DEFLECTION_STATIONS = (np.arange(200) + 0.5) / 200


def example_data(
    n_samples: int = 200, *, seed: int = 0, depth: float | None = None
) -> pd.DataFrame:
    """Independent samples of the example, a loaded beam: 200 responses, then 20 parameters.

    Parameters
    ----------
    n_samples : int
        The rows. With one seed, a larger sample starts with the smaller one.
    seed : int
        Fixes the result.
    depth : float, optional
        Holds the depth at this value, which gives the true law conditional on it.

    Returns
    -------
    pandas.DataFrame
        `deflection_001` to `deflection_200` (mm, along the span), `load_01` to `load_19` (kN/m)
        and `depth` (m).

    Examples
    --------
    >>> plom.example_data().shape
    (200, 220)
    """
    n_samples = checks.count(n_samples, "n_samples")
    rng = np.random.default_rng(checks.whole_number(seed, "seed", least=0))
    normal = rng.standard_normal((n_samples, 7))
    uniform = 2 * ndtr(normal[:, 4:]) - 1
    mean_load = 10.0 * np.exp(0.2 * normal[:, 0])  # kN/m
    modulus = 11e6 * np.exp(0.1 * normal[:, 1])  # kN/m²
    bearings = 6e3 * np.exp(0.3 * normal[:, 2:4])  # kN/m
    modes = mean_load[:, None] * np.column_stack([np.ones(n_samples), 0.45 * uniform[:, :2]])
    depths = 0.375 + 0.075 * uniform[:, 2]
    if depth is not None:
        depths[:] = checks.positive_number(depth, "depth")

    load = modes @ np.cos(np.pi * np.outer([0, 1, 2], LOAD_STATIONS))
    deflection = beam_deflection(modes, modulus * WIDTH * depths**3 / 12, bearings)
    columns = [
        *(f"deflection_{index + 1:03}" for index in range(len(DEFLECTION_STATIONS))),
        *(f"load_{index + 1:02}" for index in range(len(LOAD_STATIONS))),
        "depth",
    ]
    return pd.DataFrame(np.column_stack([1000 * deflection, load, depths]), columns=columns)


def beam_deflection(modes: Matrix, rigidity: Vector, bearings: Matrix) -> Matrix:
    """Deflection (m) of an Euler-Bernoulli beam under the load sum_k modes[k] cos(k pi x)."""
    x, pi = DEFLECTION_STATIONS, np.pi
    # Each shape solves w'''' = cos(k pi x) with w = w'' = 0 at both ends.
    shapes = np.array(
        [
            (x - 2 * x**3 + x**4) / 24,
            (np.cos(pi * x) - 1 + 2 * x) / pi**4 - x * (1 - x) * (1 - 2 * x) / (6 * pi**2),
            (np.cos(2 * pi * x) - 1) / (2 * pi) ** 4 - x * (1 - x) / (8 * pi**2),
        ]
    )
    reactions = SPAN * modes @ np.array([[0.5, 0.5], [2 / pi**2, -2 / pi**2], [0.0, 0.0]])
    bending = SPAN**4 * (modes / rigidity[:, None]) @ shapes
    return bending + (reactions / bearings) @ np.array([1 - x, x])
