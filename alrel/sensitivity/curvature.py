"""The reduced Hessian in chosen variables, and its inverse. All other variables follow them at their optimum."""

import numpy as np
from scipy import sparse

from alrel.errors import ModelError
from alrel.runtime.arrays import Indices, Vector
from alrel.sensitivity.local import LocalSolution
from alrel.sensitivity.system import VISIBLE
from alrel.sensitivity.tangent import Curvature

RIGID = 1e-11  # an eigenvalue of the equilibrated inverse that counts as zero
ROUNDING = 1e-15  # the same, relative to the largest
MOST_DEPENDENCES = 500


def gauss_newton(residual_jacobian: sparse.csr_matrix) -> Curvature:
    """Returns the Gauss-Newton matrix of an objective that is the sum of the squared residuals."""
    lower = sparse.tril(2 * residual_jacobian.T @ residual_jacobian).tocoo()
    return Curvature((lower.row.astype(np.int32), lower.col.astype(np.int32)), lower.data)


def degrees_of_freedom(local: LocalSolution) -> int:
    """Returns how many independent quantities the optimum determines."""
    system, frame = local.loosest, local.frame
    basis = system.null_space(MOST_DEPENDENCES)
    if basis is None:
        raise ModelError("the model is too degenerate for its degrees of freedom to be counted; give the variance")
    flat = np.linalg.matrix_rank(basis[:, : frame.layout.n], 10 * VISIBLE) if len(basis) else 0
    dependent = len(basis) - flat
    free = frame.layout.n - np.count_nonzero(system.is_active[frame.unknowns])
    return int(free + dependent - flat)


class ReducedCurvature:
    """Computes the minimized objective's reduced Hessian, and its inverse C, in the variables at `places`."""

    def __init__(self, local: LocalSolution, places: Indices) -> None:
        self.local = local
        self.places = places
        self.notes: list[str] = []
        self.scales = local.loosest.scales[places]
        self.is_held = local.loosest.is_active[places]
        if self.is_held.any():
            self.notes.append(f"A bound holds {local.names(places[self.is_held])}, so curvature does not determine it.")
        self.flat, self.pivots = self._flat_moves()
        self.undetermined = [
            {local.frame.name(j): float(entry) for j, entry in zip(places.tolist(), move) if entry}
            for move in self.flat * self.scales / self.scales[self.pivots, None]
        ]
        for move in self.undetermined:
            parts = ", ".join(f"{name} by {entry:+.4g}" for name, entry in move.items())
            self.notes.append(f"Not determined: the objective stays the same along a move of {parts}.")

    def _flat_moves(self) -> tuple[Vector, list[int]]:
        """Returns a basis of the moves that leave the objective the same, and the columns of its leading entries.

        It is in reduced row echelon form, and in the equilibrated scales.
        """
        count = np.count_nonzero(self.local.is_flat[self.places])
        samples = count + 2 if count else 0
        moves = np.zeros((samples, len(self.places)))
        for seed in range(samples):
            moves[seed] = self.local.loosest.null_step(seed).values[self.places] / self.scales

        pivots: list[int] = []
        for k in range(samples):
            rest = abs(moves[k:])
            least = 10 * VISIBLE if pivots else 0
            if not rest.max() > least:
                break
            column = int(np.argmax(rest.max(axis=0) >= rest.max() / 100))  # the first that will do
            row = k + int(rest[:, column].argmax())
            moves[[k, row]] = moves[[row, k]]
            leading = moves[k] / moves[k, column]
            moves -= np.outer(moves[:, column], leading)
            moves[k] = leading
            pivots.append(column)
        moves = moves[: len(pivots)]
        return np.where(abs(moves) > VISIBLE, moves, 0.0), pivots

    def _moved_by(self, tilts: Vector, is_masked: bool) -> Vector:
        """Returns the variables' move when `tilts` is taken from the gradient. Both are in the equilibrated scales."""
        stacked = np.zeros(self.local.frame.bounds.shape[1])
        stacked[self.places] = tilts / self.scales
        response = self.local.derivative(np.zeros_like(self.local.frame.bounds), stacked, is_masked)
        self.notes += [note for note in map(sentence, response.notes) if note not in self.notes]
        return response.values[self.places] / self.scales

    def inverse(self, gradients: sparse.csr_matrix | None = None) -> Vector:
        """Returns C, or G C G' for the functions of the variables whose gradients are the rows of G."""
        tilts = sparse.diags(self.scales) if gradients is None else gradients.multiply(self.scales).tocsr()
        sizes = np.asarray(abs(tilts).sum(axis=1)).ravel()
        tilts = (sparse.diags(1 / np.where(sizes, sizes, 1.0)) @ tilts).tocsr()
        is_excluded = self.is_held | self.local.is_flat[self.places]
        is_determined = abs(tilts) @ is_excluded == 0
        inverse = np.full((len(sizes), len(sizes)), np.nan)
        for k in np.flatnonzero(is_determined).tolist():
            inverse[k] = tilts @ self._moved_by(tilts[k].toarray()[0], is_masked=True)
        inverse = (inverse + inverse.T) / 2
        is_rigid = abs(inverse.diagonal()) <= RIGID  # the constraints alone decide these
        inverse[is_rigid] *= 0
        inverse[:, is_rigid] *= 0
        return inverse * np.outer(sizes, sizes)

    def hessian(self) -> Vector:
        """Returns F' (F C F')⁻¹ F, where the rows of F are gradients that are orthogonal to the flat moves."""
        size = len(self.places)
        if self.is_held.any():
            held = self.local.names(self.places[self.is_held])
            raise ModelError(f"a bound holds {held}: choose variables that are free")
        tilts = np.eye(size)
        tilts[:, self.pivots] -= self.flat.T
        tilts = np.delete(tilts, self.pivots, axis=0)
        rows = [tilts @ self._moved_by(each, is_masked=False) for each in tilts]
        inverse = np.array(rows).reshape(len(tilts), len(tilts))
        if np.isnan(inverse).any():
            return np.full((size, size), np.nan)
        eigenvalues, vectors = np.linalg.eigh((inverse + inverse.T) / 2)
        if len(tilts) and eigenvalues[0] <= RIGID + ROUNDING * eigenvalues[-1]:
            tied = self.local.names(self.places[abs(vectors[:, 0] @ tilts) > 1e-3])
            raise ModelError(f"the active bounds do not let {tied} move independently: choose fewer variables")
        root = (vectors / np.sqrt(eigenvalues)).T @ tilts / self.scales
        return root.T @ root


def sentence(note: str) -> str:
    return f"Here {note}."
