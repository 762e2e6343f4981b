"""Follow more fits than memory holds at once, some folds at a time.

Each batch of folds is solved for 12 penalties at a time.
"""

from collections.abc import Iterator

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.matrix import Matrix
from selcox.cox.blocks import cut
from selcox.lasso.losses import HeldOut, Loss
from selcox.lasso.path import Path
from selcox.lasso.penalty import Groups

# Up to so many fits, or fits times rows, all are followed together.
_FITS_AT_ONCE, _CELLS_AT_ONCE = 1_001, 50_000_000
# Otherwise a batch has about so many cells, and follows so many penalties in one go.
_BATCH_CELLS, _LEAST_FITS, _STRETCH = 10_000_000, 31, 12


class PathInTurn:
    """A `Path` that must be advanced through `penalties`, which it solves ahead."""

    @staticmethod
    def needed(loss: Loss) -> bool:
        """Tell whether one batch would take too much memory."""
        return loss.fits > max(_FITS_AT_ONCE, 1 + _CELLS_AT_ONCE // len(loss.weights))

    def __init__(
        self,
        loss: Loss,
        matrix: Matrix,
        groups: Groups,
        start: Floats,
        tolerance: float,
        penalties: Floats,
    ) -> None:
        self.converged = True
        self._loss, self._problem, self._tolerance = loss, (matrix, groups), tolerance
        self._steps = self._follow(start, penalties)

    def advance(self, penalty: float) -> Floats:
        """Move to the next penalty, and return fit 0's coefficients."""
        coefs, self.converged, self._held_out = next(self._steps)
        return coefs

    def held_out(self) -> list[HeldOut]:
        """Return each repeat's held-out losses at the current penalty."""
        return self._held_out

    def _follow(
        self, start: Floats, penalties: Floats
    ) -> Iterator[tuple[Floats, bool, list[HeldOut]]]:
        for stretch in cut(len(penalties), _STRETCH):
            own = penalties[stretch]
            coefs, converged = np.empty((len(own), len(start))), np.ones(len(own), bool)
            parts: list[list[list[HeldOut]]] = [
                [[] for _ in self._loss.folds] for _ in own
            ]
            for repeats, folds in self._batches():
                loss = self._loss.with_folds(folds)
                path = Path(loss, *self._problem, start, self._tolerance)
                for at, penalty in enumerate(own):
                    coefs[at] = path.advance(penalty)
                    converged[at] &= path.converged
                    for repeat, part in zip(repeats, path.held_out(), strict=True):
                        parts[at][repeat].append(part)
                del path, loss  # or two batches would be in memory at once
            for at, each in enumerate(parts):
                yield coefs[at], bool(converged[at]), list(map(_joined, each))
            start = coefs[-1]

    def _batches(self) -> Iterator[tuple[range, Ints]]:
        """Yield some repeats and their labels, or some of one repeat's folds."""
        folds = self._loss.folds
        most, count = max(_LEAST_FITS, _BATCH_CELLS // folds.shape[1]), folds.max() + 1
        for run in cut(len(folds), max(most // count, 1)):
            for first in range(0, folds[run].max() + 1, most):
                labels = folds[run] - first
                yield (
                    range(len(folds))[run],
                    np.where(labels < most, labels, -1).clip(-1),
                )


def _joined(parts: list[HeldOut]) -> HeldOut:
    losses, weights = zip(*parts, strict=True)
    return np.concatenate(losses), np.concatenate(weights)
