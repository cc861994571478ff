"""The posterior Cramér-Rao bound on a swarm's positions, along given trajectories.

It is the recursion of Tichavský, Muravchik and Nehorai (1998) for additive Gaussian noise: a Kalman
filter's covariance, with every Jacobian taken at the true state.
"""

from dataclasses import dataclass

import numpy as np

from orbswarm.physics.arrays import Floats
from orbswarm.physics.gravity import POSITION
from orbswarm.physics.kalman import diagonal_blocks, propagate_joint
from orbswarm.physics.rangeinformation import Gradients, summed_information

_JITTER = 1e-13


@dataclass(frozen=True)
class _Epoch:
    """An epoch whose measurements wait for the next joint update."""

    transition: Floats
    """Of each craft, from the last joint update."""
    predicted: Floats
    gradients: Gradients


class PosteriorBound:
    """Call `move` and `measure` as time passes, and `settle` after one epoch or several.

    Settling costs the cube of the number of states. After one epoch it is exact. Several are
    taken in together, as if their process noise had all come before the first of them.
    """

    _transition: Floats
    _noise: Floats

    def __init__(self, priors: Floats) -> None:
        """`priors` is each craft's first covariance, (n, s, s)."""
        count, size, _ = priors.shape
        self._covariance = np.einsum("ij,iab->iajb", np.eye(count), priors).reshape(
            count * size, -1
        )
        self._restart(priors)

    def move(self, transition: Floats, noise: Floats) -> None:
        self._transition = transition @ self._transition
        self._noise = _carried(self._noise, transition) + noise

    def measure(self, gradients: Gradients) -> None:
        predicted = _carried(self._blocks, self._transition) + self._noise
        self._waiting.append(_Epoch(self._transition, predicted, gradients))

    def settle(self) -> Floats:
        """Each craft's least mean square error, in a row for each epoch since the last call."""
        count, size, _ = self._blocks.shape
        undo = np.linalg.inv(self._transition)
        backs = [epoch.transition @ undo for epoch in self._waiting]
        gradients = [epoch.gradients for epoch in self._waiting]
        rows = [
            np.einsum("mka,mkab->mkb", taken.rows, back[taken.craft])
            for taken, back in zip(gradients, backs, strict=True)
        ]
        craft = np.concatenate([taken.craft for taken in gradients])
        information = summed_information(Gradients(np.concatenate(rows), craft), count)
        information += inverse(propagate_joint(self._covariance, self._transition, self._noise))
        self._covariance = inverse(information)
        blocks = diagonal_blocks(self._covariance, size)

        # Information accrues evenly, from none of these epochs' measurements to all of them.
        bounds_m2 = []
        for index, (epoch, back) in enumerate(zip(self._waiting, backs, strict=True)):
            share, after_m2 = (
                (index + 1) / len(backs),
                _carried(blocks, back)[:, POSITION, POSITION],
            )
            if share < 1:
                before = np.linalg.inv(epoch.predicted[:, POSITION, POSITION])
                after_m2 = np.linalg.inv((1 - share) * before + share * np.linalg.inv(after_m2))
            bounds_m2.append(np.einsum("naa->n", after_m2))
        self._restart(blocks)
        return np.array(bounds_m2)

    def _restart(self, blocks: Floats) -> None:
        self._blocks, self._noise = blocks, np.zeros_like(blocks)
        self._transition = self._noise + np.eye(blocks.shape[1])
        self._waiting: list[_Epoch] = []


def _carried(covariances: Floats, transitions: Floats) -> Floats:
    return transitions @ covariances @ transitions.transpose(0, 2, 1)


def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, which it overwrites, at under half the cost of NumPy's."""
    from scipy.linalg import lapack

    matrix[np.diag_indices_from(matrix)] *= 1 + _JITTER
    root, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    upper = lapack.dpotri(root, overwrite_c=True)[0]
    whole = upper + upper.T
    whole[np.diag_indices_from(whole)] /= 2
    return whole
