"""Independent truth for the tests: the method in plain NumPy, straight from its definitions."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

# The stationary d²(m) at epsilon 2, for m = 1..6, from an independent sum of all 6⁶ terms (7.7).
TINY_DATA = [[0.0, 0.0], [1.0, 0.2], [2.0, 1.1], [3.0, 2.3], [4.0, 4.2], [5.0, 6.9]]
TINY_D2 = [1.32545232, 1.44581004, 1.48001743, 1.71366805, 1.94734205, 2.2]


def curved_data(n_samples, seed=0):
    rng = np.random.default_rng(seed)
    t = rng.uniform(0, 3, n_samples)
    columns = np.column_stack([t, np.sin(t), np.exp(-t)]) + 0.05 * rng.normal(size=(n_samples, 3))
    return pd.DataFrame(columns + 2, columns=["t", "wave", "decay"])


def bandwidths(n, nu):
    s = (4 / (n * (nu + 2))) ** (1 / (nu + 4))
    return s, s / np.sqrt(s**2 + (n - 1) / n)


def diffusion_maps(eta, epsilon):
    """Eigenvalues and eigenvectors of K psi = lambda b psi, and b."""
    kernel = np.exp(-np.square(eta[:, None] - eta).sum(axis=2) / (4 * epsilon))
    b = kernel.sum(axis=1)
    values, vectors = np.linalg.eigh(kernel / np.sqrt(np.outer(b, b)))
    return values[::-1], vectors[:, ::-1] / np.sqrt(b)[:, None], b


def projector(eta, epsilon, m):
    g = diffusion_maps(eta, epsilon)[1][:, :m]
    return g @ np.linalg.inv(g.T @ g) @ g.T


def force(u, eta):
    s, s_hat = bandwidths(*eta.shape)
    centres = s_hat / s * eta
    weights = softmax(-np.square(u[:, None] - centres).sum(axis=2) / (2 * s_hat**2), axis=1)
    return (weights @ centres - u) / s_hat**2


def normals(bits, count):
    """Box-Muller on the words of a NumPy bit generator, in the order that the kernel draws."""
    pairs = (count + 1) // 2
    first, second = bits.random_raw(2 * pairs).reshape(2, pairs)
    radius = np.sqrt(-2 * np.log(1 - (first >> 12) / 2**52))
    angle = np.pi / 2 * ((second & (2**52 - 1)) / 2**52 - 0.5 + (second >> 62))
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:count]


def chain(z, eta, q, sequence, *, steps, f0, dt, linear=0.0, quadratic=None, noise=None):
    """Z after `steps` Störmer-Verlet steps from `z`, in the orthonormal basis `q`.

    `noise` has the draws, of which the first rows count, unless they come from `sequence`.
    """
    bits, beta, draws = np.random.SFC64(sequence), f0 * dt / 4, iter(() if noise is None else noise)

    def draw():
        if noise is not None:
            return next(draws)[: len(z)]
        return normals(bits, z.size).reshape(z.shape[::-1]).T

    y = draw()
    for _ in range(steps):
        z = z + dt / 2 * y
        u = q @ z
        pull = force(u, eta) - linear - (0 if quadratic is None else 2 * u @ quadratic)
        y = ((1 - beta) * y + dt * q.T @ pull + np.sqrt(f0 * dt) * draw()) / (1 + beta)
        z = z + dt / 2 * y
    return z


def distances(whitened, eta):
    return np.square(whitened - eta).sum(axis=(-2, -1)) / np.square(eta).sum()


def sweep(picks, eta, q, uniforms, t=1.0, pin=0.0):
    """One Gibbs sweep. Each site's law comes from the whole exponent, with no running sum."""
    picks, s = picks.copy(), bandwidths(*eta.shape)[0]
    for site, uniform in enumerate(uniforms):
        tried = np.tile(picks, (len(eta), 1))
        tried[:, site] = np.arange(len(eta))
        w = q.T @ eta[tried]
        inside = (np.square(w) - (1 - t) * np.square(w - pin)).sum(axis=(1, 2))
        law = softmax((inside - np.square(eta[tried]).sum(axis=(1, 2))) / (2 * s**2))
        picks[site] = np.searchsorted(law.cumsum()[:-1], uniform, side="right")
    return picks


def log_mass(eta, q):
    """The logarithm of the sum over all N^N multi-indices (6.8)."""
    n = len(eta)
    held = eta[np.indices((n,) * n).reshape(n, -1).T]
    outside = np.square(held).sum(axis=(1, 2)) - np.square(q.T @ held).sum(axis=(1, 2))
    return logsumexp(-outside / (2 * bandwidths(*eta.shape)[0] ** 2))
