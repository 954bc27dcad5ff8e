"""hmmlearn's hidden Markov model with Gaussian emissions that may be missing.

Its own `GaussianHMM` takes no missing epochs, and is several times slower with full covariances.
"""

from typing import Any

import numpy as np
from hmmlearn.base import BaseHMM, ConvergenceMonitor
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The components have variances of about 1 and more, so this only keeps a state from collapsing.
RIDGE = 1e-3


def observations(points: NDArray[Any]) -> Floats:
    """Each epoch as ``[1, *components]``, or as zeros where it is missing.

    Log-densities and sufficient statistics are both linear in the products of these columns, so
    a row of zeros is equally likely in every state, and adds nothing to any.
    """
    rows = np.column_stack([np.ones(len(points)), points])
    return np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, 0.0)


class _QuietMonitor(ConvergenceMonitor):
    def report(self, log_prob: float) -> None:
        """With priors the last step may lose a little likelihood, which hmmlearn would log."""
        self.history.append(log_prob)
        self.iter += 1


class GaussianChain(BaseHMM):
    """Set `startprob_`, `transmat_`, `means_` and `covars_`, and pass it `observations`."""

    means_: Floats
    covars_: Floats

    def __init__(self, n_components: int, n_iter: int = 0, tol: float = 0.0) -> None:
        # The priors leave no start and no transition impossible for a new night.
        super().__init__(
            n_components,
            startprob_prior=2.0,
            transmat_prior=1.01,
            n_iter=n_iter,
            tol=tol,
            init_params="",
            implementation="scaling" if n_iter else "log",
        )
        self.monitor_ = _QuietMonitor(tol, n_iter, False)

    def _init(self, rows: Floats, lengths: Any = None) -> None:
        """Training starts from the parameters that were set."""

    def _compute_log_likelihood(self, rows: Floats) -> Floats:
        return np.asarray((self._coefficients() @ _products(rows)).T)

    def _estep_begin(self) -> None:
        self._weights, self._scaled_away = self._coefficients(), 0.0

    def _compute_likelihood(self, rows: Floats) -> Floats:
        """Relative to each epoch's likeliest state, so that an outlier cannot underflow."""
        self._latest_products = _products(rows)
        logs = self._weights @ self._latest_products
        highest = logs.max(axis=0)
        self._scaled_away += highest.sum()
        return np.ascontiguousarray(np.exp(np.maximum(logs - highest, -300)).T)

    def _compute_lower_bound(self, curr_logprob: float) -> float:
        return float(curr_logprob + self._scaled_away)

    def _accumulate_sufficient_statistics(
        self, stats: dict[str, Any], rows: Floats, lattice: Floats, posteriors: Floats, *passes: Any
    ) -> None:
        super()._accumulate_sufficient_statistics(stats, rows, lattice, posteriors, *passes)
        stats["products"] = stats.get("products", 0) + self._latest_products @ posteriors

    def _do_mstep(self, stats: dict[str, Any]) -> None:
        super()._do_mstep(stats)
        size = self.means_.shape[1]
        sums = np.zeros((self.n_components, size + 1, size + 1))
        i, j = np.triu_indices(size + 1)
        sums[:, i, j] = sums[:, j, i] = stats["products"].T
        # A state with too few epochs to estimate it from stays as it was.
        seen = sums[:, 0, 0] > size + 1
        moments = sums[seen] / sums[seen, :1, :1]
        self.means_[seen] = means = moments[:, 0, 1:]
        spread = moments[:, 1:, 1:] - means[:, :, None] * means[:, None, :]
        self.covars_[seen] = spread + RIDGE * np.eye(size)

    def _coefficients(self) -> Floats:
        """(state, product): each state's log-density as a linear function of `_products`."""
        size = self.means_.shape[1]
        centring = np.dstack([-self.means_, np.broadcast_to(np.eye(size), self.covars_.shape)])
        form = centring.transpose(0, 2, 1) @ np.linalg.solve(self.covars_, centring)
        form[:, 0, 0] += np.linalg.slogdet(2 * np.pi * self.covars_)[1]
        i, j = np.triu_indices(size + 1)
        return np.asarray(form[:, i, j] * np.where(i == j, -0.5, -1))


def _products(rows: Floats) -> Floats:
    """(product, epoch), for the pairs of columns in the order of `np.triu_indices`."""
    columns = np.ascontiguousarray(rows.T)
    return np.concatenate([columns[i] * columns[i:] for i in range(len(columns))])
