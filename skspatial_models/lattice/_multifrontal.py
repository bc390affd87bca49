"""The Cholesky factorisation of a dissected matrix, and its selected inverse."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.linalg import cholesky, diagonal, transpose
from .._typing import Array
from ._dissection import Level, Stack


def floats_needed(levels: list[Level]) -> int:
    """For the factor, and for the buffers and indices of two levels at work."""
    kept = sum(
        stack.own.size * (stack.own.shape[1] + stack.around.shape[1])
        for level in levels
        for stack in level.stacks
    )
    return kept + 4 * max((level.buffer_size for level in levels), default=0)


@dataclass(frozen=True, eq=False)
class _Block:
    """A front's own unknowns are −`pull`' times those around them, plus noise."""

    whitening: Array
    """The inverse Cholesky factor of the precision of that noise."""
    pull: Array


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
        """Returns what is left of the fronts, to be added to their parents."""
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

    def _downwards(self) -> Iterator[tuple[Stack, _Block]]:
        return reversed(self._blocks.items())

    def solve(self, vectors: Array) -> Array:
        white, count = (
            np.vstack([vectors, np.zeros(vectors.shape[1])]),
            vectors.shape[1],
        )
        white = np.ascontiguousarray(white)
        for stack, block in self._blocks.items():
            own = white[stack.own]
            white[stack.own] = block.whitening @ own
            places = stack.around[..., None] * count + np.arange(count)
            np.subtract.at(white.ravel(), places.ravel(), (block.pull @ own).ravel())
        return self.colour(white[:-1])

    def colour(self, white: Array) -> Array:
        """Turn independent standard normals into draws with this precision."""
        result = np.vstack([white, np.zeros(white.shape[1])])
        for stack, block in self._downwards():
            noise = transpose(block.whitening) @ result[stack.own]
            result[stack.own] = noise - transpose(block.pull) @ result[stack.around]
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
                fronts[:, count:, :count] = cross = -(around @ block.pull)
                fronts[:, :count, count:] = transpose(cross)
                noise = transpose(block.whitening) @ block.whitening
                fronts[:, :count, :count] = noise - transpose(block.pull) @ cross
            entries[level.entries], above = buffer[level.places], buffer
        return entries
