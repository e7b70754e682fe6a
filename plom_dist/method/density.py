"""The kernel-density estimate: an even mixture of N Gaussians (eqs. 3.1 and 3.2)."""

import math

from plom_dist.arrays import Matrix


def bandwidths(n_samples: int, nu: int) -> tuple[float, float]:
    """Silverman's bandwidth s, and the modified one s_hat that gives the mixture unit variance."""
    s = (4 / (n_samples * (nu + 2))) ** (1 / (nu + 4))
    return s, s / math.sqrt(s**2 + (n_samples - 1) / n_samples)


def centres(eta: Matrix) -> Matrix:
    """The means of the N Gaussians, whose standard deviation is s_hat."""
    s, s_hat = bandwidths(*eta.shape)
    return (s_hat / s) * eta
