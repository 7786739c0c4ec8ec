"""Models with a known mean function and Gaussian errors. They are solved far faster than others."""

import math
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from compute._array import Array
from compute._checks import finite_array, vectors
from compute.errors import InputError
from compute.minimax.models.protocol import SIZE, Limit, Model, ModelError, Parameters, bounds_of, guarded
from compute.minimax.numerics.arrays import chunks


class GaussianModel(Model):
    """X ~ N(mean(theta), errors), where the errors are a `sigma` for each observation or a `covariance`.

    Parameters
    ----------
    mean
        Takes thetas of shape (m, k), and returns the expected data, of shape (m, n).
    parameters
        From each name to its (low, high), or (low, high, "log").
    sigma, covariance
        One of the two: a standard deviation for all observations or for each, or their covariance matrix.
    constraint
        Takes thetas of shape (m, k), and says which rows are allowed.
    natural_limits
        The edges of the space that are real, and not the ends of a range to scan: see `Model`.

    Examples
    --------
    >>> times = np.arange(3.0)
    >>> line = GaussianModel(lambda t: t[:, :1] + t[:, 1:] * times, {"start": (0, 5), "slope": (0, 2)}, sigma=0.5)
    >>> line.mean([1, 2])
    array([1., 3., 5.])
    """

    def __init__(
        self,
        mean: Callable[[Array], ArrayLike],
        parameters: Parameters,
        *,
        sigma: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        constraint: Callable[[Array], ArrayLike] | None = None,
        natural_limits: Collection[Limit] = (),
    ) -> None:
        if natural_limits:  # otherwise a subclass may have declared them
            self.natural_limits = natural_limits
        self._count = len(bounds_of(parameters).names)
        self._mean, self.parameters, self.constraint = mean, dict(parameters), constraint
        if (sigma is None) == (covariance is None):
            raise InputError("give either sigma or covariance, and not both")
        self._root = _factor(covariance) if sigma is None else finite_array("sigma", sigma).copy()
        if sigma is not None and (self._root.ndim > 1 or not self._root.size or self._root.min() <= 0):
            raise InputError("sigma must be a positive number, or one for each observation")

    def mean(self, theta: ArrayLike) -> Array:
        """The expected data.

        Parameters
        ----------
        theta
            Of shape (..., k).

        Returns
        -------
        array of shape (..., n)

        Examples
        --------
        >>> GaussianModel(lambda t: t * [1, 2], {"a": (0, 5)}, sigma=1).mean([3])
        array([3., 6.])
        """
        theta = vectors("theta", theta, self._count)
        rows = theta.reshape(-1, self._count)
        means = guarded("mean", self._mean, rows.copy())
        length = len(self._root) if self._root.ndim else None
        if means.ndim != 2 or len(means) != len(rows) or means.shape[1] != (length or max(means.shape[1], 1)):
            raise ModelError(f"the model's mean must return shape ({len(rows)}, {length or 'n'}), not {means.shape}")
        if not np.isfinite(means).all():
            at = rows[~np.isfinite(means).all(axis=1)][0]
            raise ModelError(f"the model's mean gave NaN or infinity at theta = {at.tolist()}")
        return means.reshape(*theta.shape[:-1], means.shape[1])

    def simulate(self, theta: ArrayLike, size: int, rng: np.random.Generator) -> Array:
        mean = self.mean(theta)
        noise = np.random.default_rng(rng).standard_normal((SIZE.check(size), mean.shape[-1]))
        return mean + (noise @ self._root.T if self._root.ndim == 2 else noise * self._root)

    def log_density(self, theta: ArrayLike, x: ArrayLike) -> Array:
        white = self._whiten(np.asarray(x) - self.mean(theta))
        scales = self._root.diagonal() if self._root.ndim == 2 else np.broadcast_to(self._root, white.shape[-1])
        return -np.square(white).sum(axis=-1) / 2 - np.log(scales * math.sqrt(2 * math.pi)).sum()

    def _projected(self, theta: Array, projection: Array) -> Array:
        """The means times a matrix, for which a subclass may have a shorter way."""
        return np.vstack([self.mean(theta[part]) @ projection for part in chunks(len(theta), 2e5 / len(projection))])

    def _whiten(self, x: Array, transposed: bool = False) -> Array:
        if self._root.ndim < 2:
            return x / self._root
        columns = x.reshape(-1, x.shape[-1]).T
        return solve_triangular(self._root, columns, lower=True, trans=int(transposed)).T.reshape(x.shape)


def is_gaussian(model: object) -> bool:
    """Whether it is a GaussianModel that has replaced neither `simulate` nor `log_density`."""
    return isinstance(model, GaussianModel) and all(
        getattr(getattr(model, name), "__func__", None) is getattr(GaussianModel, name)
        for name in ("simulate", "log_density")
    )


def _factor(covariance: ArrayLike | None) -> Array:
    matrix = finite_array("covariance", covariance)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"covariance must be a square matrix, not of shape {matrix.shape}")
    scales = np.sqrt(np.abs(matrix.diagonal()))
    # Published matrices are symmetric only to their printed digits.
    if (np.abs(matrix - matrix.T) > 1e-4 * np.outer(scales, scales)).any():
        raise InputError("covariance must be symmetric")
    try:
        return cholesky((matrix + matrix.T) / 2, lower=True)
    except LinAlgError:
        raise InputError("covariance must be positive definite") from None
