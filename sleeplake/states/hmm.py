"""A Gaussian hidden Markov model of the components, in which each night is a sequence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import KMeans

from sleeplake.errors import SleeplakeError
from sleeplake.states.emissions import RIDGE, Floats, GaussianChain, observations

Points = NDArray[Any]
"""(epoch, component) of one night, with NaN in bad epochs."""

_MOST_ITERATIONS = 300
_ROUGH, _FINE = 1e-3, 1e-5
"""Gains of log-likelihood for each epoch, below which training stops."""
_EPOCHS_FOR_RESTARTS = 20_000
_FIRST_PERSISTENCE = 0.9


@dataclass(frozen=True)
class Hmm:
    start: Floats
    transitions: Floats
    means: Floats
    covariances: Floats

    @classmethod
    def fit(cls, nights: Sequence[Points], n_states: int, restarts: int, seed: int) -> "Hmm":
        """The best of several starts, with its states in falling order of the first component.

        In a large cohort the starts compete on every n-th epoch, and the winner trains on all.
        """
        stride = math.ceil(sum(map(_good_count, nights)) / _EPOCHS_FOR_RESTARTS)
        thinned = [points[:: max(stride, 1)] for points in nights]
        pooled = np.concatenate(thinned).astype(np.float64)
        pooled = pooled[np.isfinite(pooled[:, 0])]
        if len(np.unique(pooled, axis=0)) < (least := n_states * (pooled.shape[1] + 2)):
            raise SleeplakeError(
                f"{n_states} states of {pooled.shape[1]} components need at least {least} good "
                f"epochs that differ, and there are {len(pooled)} in all. Choose fewer states or "
                "shorter epochs, or add recordings."
            )
        seeds = np.random.SeedSequence(seed).generate_state(restarts)
        tries = [cls._guess(pooled, n_states, one)._trained(thinned, _ROUGH) for one in seeds]
        best = max(tries, key=lambda one: one[1])[0].tuned(nights)
        order = np.argsort(-best.means[:, 0])
        transitions = best.transitions[np.ix_(order, order)]
        return cls(best.start[order], transitions, best.means[order], best.covariances[order])

    def tuned(self, nights: Sequence[Points]) -> "Hmm":
        """The model after further training on these nights. The states keep their numbers."""
        return self._trained(nights, _FINE)[0]

    def decode(self, points: Points) -> NDArray[np.int64]:
        """The likeliest sequence of states. A bad epoch takes its state from its neighbours."""
        return np.asarray(self._chain().predict(observations(points)))

    def posteriors(self, points: Points) -> Floats:
        return np.asarray(self._chain().predict_proba(observations(points)))

    def criteria(self, nights: Sequence[Points]) -> dict[str, float]:
        """The log-likelihood of these nights, with BIC and AIC as hmmlearn counts them."""
        fit = float(sum(self._chain().score(observations(points)) for points in nights))
        states, size = self.means.shape
        free = states**2 - 1 + states * (size + size * (size + 1) // 2)
        epochs = sum(map(_good_count, nights))
        return {
            "log_likelihood": fit,
            "bic": free * math.log(epochs) - 2 * fit,
            "aic": 2 * free - 2 * fit,
        }

    @classmethod
    def _guess(cls, pooled: Floats, n_states: int, seed: int) -> "Hmm":
        means = KMeans(n_states, n_init=1, random_state=seed).fit(pooled).cluster_centers_
        spread = np.cov(pooled, rowvar=False) + RIDGE * np.eye(pooled.shape[1])
        even = np.full(n_states, 1 / n_states)
        transitions = _FIRST_PERSISTENCE * np.eye(n_states) + (1 - _FIRST_PERSISTENCE) * even
        return cls(even, transitions, means, np.tile(spread, (n_states, 1, 1)))

    def _trained(self, nights: Sequence[Points], gain: float) -> tuple["Hmm", float]:
        chain = self._chain(_MOST_ITERATIONS, gain * sum(map(_good_count, nights)))
        chain.fit(observations(np.concatenate(nights)), [len(points) for points in nights])
        trained = Hmm(chain.startprob_, chain.transmat_, chain.means_, chain.covars_)
        return trained, chain.monitor_.history[-1]

    def _chain(self, iterations: int = 0, gain: float = 0.0) -> GaussianChain:
        chain = GaussianChain(len(self.start), iterations, gain)
        chain.startprob_, chain.transmat_ = self.start.copy(), self.transitions.copy()
        chain.means_, chain.covars_ = self.means.copy(), self.covariances.copy()
        return chain


def _good_count(points: Points) -> int:
    return int(np.isfinite(points[:, 0]).sum())
