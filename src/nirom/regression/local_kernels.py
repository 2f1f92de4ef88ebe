"""The choice of a local model for a response that one stationary kernel cannot follow."""

from nirom._util.checks import Array
from nirom.policy import PIECES
from nirom.regression.gaussian_process import Covariance
from nirom.regression.pieces import PiecewiseProcess, cost_of, find_pieces
from nirom.regression.ridges import along_ridges, is_narrow


class LocalKernels:
    """Seeks smooth pieces and narrow ridges, from what it found before. The kind that loses rests."""

    def __init__(self, axes: int) -> None:
        self._pieces: list[Covariance] = []
        self._ridged: Covariance | None = None
        self.first = PIECES.first_runs[0] + PIECES.first_runs[1] * axes
        self._pieces_from = self._ridges_from = float(self.first)
        self.has_found = False

    def find(
        self, mus: Array, scores: Array, whole: Covariance, goal: float
    ) -> Covariance | PiecewiseProcess | None:
        """Return the likelier of the two, if either is far likelier than the kernel `whole`.

        Args:
            mus, scores: the parameters (run, p) and values (run, n) whose distances are about errors.
            goal: the error that would do.
        """
        found: dict[Covariance | PiecewiseProcess, float] = {}
        runs, is_useless = len(mus), len(mus) > PIECES.most_runs or not scores.any()
        seeks_pieces, seeks_ridges = (
            runs >= own and not is_useless for own in (self._pieces_from, self._ridges_from)
        )
        if seeks_pieces and (pieces := find_pieces(mus, scores, whole, goal, self._pieces)):
            self._pieces = [kernel for _, kernel in pieces.groups]
            found[pieces] = sum(
                cost_of(kernel, mus[rows], scores[rows], goal) for rows, kernel in pieces.groups
            )
        if seeks_ridges and (ridged := along_ridges(mus, scores, whole, self._ridged)):
            self._ridged = ridged
            if is_narrow(ridged):
                found[ridged] = cost_of(ridged, mus, scores, goal)
        best = min(found, key=found.__getitem__, default=None)
        if seeks_pieces:
            self._pieces_from = self.first if isinstance(best, PiecewiseProcess) else PIECES.rest * runs
        if seeks_ridges:
            self._ridges_from = self.first if isinstance(best, Covariance) else PIECES.rest * runs
        self.has_found = best is not None
        return best
