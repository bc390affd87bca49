"""Multifrontal Cholesky factorisation, and Takahashi's selected inverse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.linalg import cholesky, diagonal, transpose
from .._typing import Array
from ._dissection import Level, Stack


def floats_needed(levels: list[Level]) -> int:
    """The memory for the factor, and for the buffers and indices of two levels."""
    kept = sum(
        stack.own.size * (stack.own.shape[1] + stack.around.shape[1])
        for level in levels
        for stack in level.stacks
    )
    return kept + 4 * max((level.buffer_size for level in levels), default=0)


@dataclass(frozen=True, eq=False)
class _Block:
    """One stack's factor: x[own] = −multiplier' x[around] + independent noise."""

    whitening: Array
    """The inverse Cholesky factor of the precision of that noise."""
    multiplier: Array


class SparseCholesky:
    """Vectors have one row for each unknown."""

    def __init__(self, levels: list[Level], entries: Array, size: int) -> None:
        self._levels, self._size, self._n_entries = levels, size, len(entries)
        self._blocks: dict[Stack, _Block] = {}
        self.log_det = self.jitter = 0.0
        places, updates = [], []
        for level in reversed(levels):
            places.append(level.places)
            updates.append(entries[level.entries])
            buffer: Any = np.bincount(
                np.concatenate(places), np.concatenate(updates), level.buffer_size
            )
            updates = [self._eliminate(stack, buffer).ravel() for stack in level.stacks]
            places = [stack.in_parents.ravel() for stack in level.stacks]

    def _eliminate(self, stack: Stack, buffer: Array) -> Array:
        """Return the Schur complements, to be added to the parent fronts."""
        fronts, count = stack.matrices(buffer), stack.own.shape[1]
        which, slot = np.nonzero(stack.own == self._size)
        fronts[which, slot, slot] = 1.0
        factor, jitter = cholesky(fronts[:, :count, :count])
        self.jitter = max(self.jitter, jitter)
        self.log_det += 2 * float(np.log(diagonal(factor)).sum())
        whitening = np.linalg.inv(factor)
        coupling = fronts[:, count:, :count] @ transpose(whitening)
        self._blocks[stack] = _Block(whitening, coupling @ whitening)
        return fronts[:, count:, count:] - coupling @ transpose(coupling)

    def solve(self, vectors: Array) -> Array:
        count = vectors.shape[1]
        white = np.ascontiguousarray(np.vstack([vectors, np.zeros(count)]))
        for stack, block in self._blocks.items():
            own = white[stack.own]
            white[stack.own] = block.whitening @ own
            places = stack.around[..., None] * count + np.arange(count)
            update = block.multiplier @ own
            np.subtract.at(white.ravel(), places.ravel(), update.ravel())
        return self.correlate(white[:-1])

    def correlate(self, white: Array) -> Array:
        """Turn independent standard normals into draws with this precision."""
        result = np.vstack([white, np.zeros(white.shape[1])])
        for stack, block in reversed(self._blocks.items()):
            noise = transpose(block.whitening) @ result[stack.own]
            coupled = transpose(block.multiplier) @ result[stack.around]
            result[stack.own] = noise - coupled
        return result[:-1]

    def inverse_entries(self) -> Array:
        """The inverse wherever the matrix has an entry, by Takahashi's recursion."""
        entries, above = np.empty(self._n_entries), np.empty(0)
        for level in self._levels:
            buffer = np.empty(level.buffer_size)
            for stack in level.stacks:
                block, count = self._blocks[stack], stack.own.shape[1]
                fronts = stack.matrices(buffer)
                fronts[:, count:, count:] = around = above.take(stack.in_parents)
                fronts[:, count:, :count] = cross = -(around @ block.multiplier)
                fronts[:, :count, count:] = transpose(cross)
                noise = transpose(block.whitening) @ block.whitening
                fronts[:, :count, :count] = noise - transpose(block.multiplier) @ cross
            entries[level.entries], above = buffer[level.places], buffer
        return entries
