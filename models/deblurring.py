"""An image that is restored from a blurred and noisy copy. It has bounds alone, and a gradient that costs little."""

import numpy as np
from scipy import fft

from alrel.runtime.arrays import Vector


class Deblurring:
    """Minimizes the misfit plus a smoothed total variation, over pixels between 0 and 1."""

    def __init__(self, side: int, weight: float = 2e-3, smoothing: float = 0.05) -> None:
        self.shape = side, side
        self.weight, self.smoothing = weight, smoothing
        rows, columns = np.indices(self.shape) / side
        image = 1.0 * (np.hypot(rows - 0.4, columns - 0.4) < 0.25) + 0.5 * ((rows > 0.7) & (columns > 0.5))
        self.transfer = np.exp(-8 * np.pi**2 * (fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2))
        self.seen = self._blurred(image) + 0.01 * np.random.default_rng(0).normal(size=self.shape)
        self.start = np.full(side * side, 0.5)

    def objective(self, x: Vector) -> float:
        image = x.reshape(self.shape)
        variation = np.sqrt(_edges(image) ** 2 + self.smoothing**2).sum()
        return float(((self._blurred(image) - self.seen) ** 2).sum() / 2 + self.weight * variation)

    def gradient(self, x: Vector) -> Vector:
        image = x.reshape(self.shape)
        edges = _edges(image)
        pulls = self.weight * edges / np.sqrt(edges**2 + self.smoothing**2)
        return (self._blurred(self._blurred(image) - self.seen) + _from_edges(pulls)).ravel()

    def hessian_product(self, x: Vector, vector: Vector) -> Vector:
        move = vector.reshape(self.shape)
        squares = _edges(x.reshape(self.shape)) ** 2 + self.smoothing**2
        stiffness = self.weight * self.smoothing**2 / (squares * np.sqrt(squares))
        return (self._blurred(move, times=2) + _from_edges(stiffness * _edges(move))).ravel()

    def _blurred(self, image: Vector, times: int = 1) -> Vector:
        return fft.irfft2(self.transfer**times * fft.rfft2(image), self.shape)


def _edges(image: Vector) -> Vector:
    return np.array([np.roll(image, -1, axis) - image for axis in (0, 1)])


def _from_edges(values: Vector) -> Vector:
    return np.add(*(np.roll(values[axis], 1, axis) - values[axis] for axis in (0, 1)))
