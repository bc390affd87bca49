"""From coordinates to the rows and columns of a lattice."""

from dataclasses import dataclass

import numpy as np

from .._numerics.sites import even_step
from .._typing import Array

# In cells: enough for coordinates that were rounded or stored as float32.
ON_NODE = 0.02
# In cells: a site this close below the edge of a cell counts as on the edge.
_ON_EDGE = 1e-5
# Longitudes with no wider gap, in degrees, circle the globe.
_MAX_GLOBAL_GAP = 45.0
_SET_CELL_SIZE = "Set cell_size, to state the step or to average sites into cells."


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cells are numbered from zero at the lowest coordinates of the training rows."""

    origin: Array
    """The centre of the first cell."""
    step: Array
    seam: float | None
    """On the globe, the longitude at which the lattice is cut open."""

    @classmethod
    def learn(
        cls, coordinates: Array, cell_size: Array | None, geographic: bool
    ) -> "Lattice":
        seam = _seam(coordinates[:, 0]) if geographic else None
        axes = _unwrapped(coordinates, seam)
        if cell_size is not None:
            origin = list(map(_first_centre, axes, cell_size))
            return cls(np.array(origin), cell_size, seam)
        steps = np.array([_spacing(x) for x in axes])
        # A single row or column has no step across it, so borrow the other axis's.
        steps[steps == 0] = steps.max() or 1.0
        return cls(axes.min(axis=1), steps, seam)

    def locate(self, coordinates: Array) -> tuple[Array, Array]:
        """The cells, as floats to avoid overflow, and the offset from their centres."""
        places = _unwrapped(coordinates, self.seam)
        places -= self.origin[:, None]
        places /= self.step[:, None]
        cells = np.floor(places + (0.5 + _ON_EDGE))
        places -= cells
        return cells, np.maximum(*np.abs(places))

    def refuse_off_nodes(self, coordinates: Array, off_centre: Array) -> None:
        if (wrong := np.flatnonzero(off_centre > ON_NODE)).size:
            site, (down, across) = coordinates[wrong[0]], self.step
            raise ValueError(
                f"Row {wrong[0]} of X, at ({site[0]:.10g}, {site[1]:.10g}), is off the "
                f"lattice, whose steps are {down:g} and {across:g}. {_SET_CELL_SIZE}"
            )


def _unwrapped(coordinates: Array, seam: float | None) -> Array:
    axes = np.array(coordinates.T, order="C")
    if seam is not None:
        axes[0] = seam + (axes[0] - seam) % 360
    return axes


def _seam(longitudes: Array) -> float:
    """The middle of the widest gap in longitude; for global data, of a typical gap.

    Missing meridians then lie inside the lattice, and are filled from both sides.
    """
    ordered = np.unique((longitudes + 180) % 360 - 180)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    cut = int(np.argmax(gaps))
    if gaps[cut] <= _MAX_GLOBAL_GAP:  # The first typical gap from the date line.
        real = gaps > 1e-6
        cut = int(np.argmax(real & (gaps < 1.5 * np.median(gaps[real]))))
    return float(ordered[cut] - gaps[cut] / 2)


def _spacing(x: Array) -> float:
    if (step := even_step(x)) is None:
        raise ValueError(f"The coordinates are not evenly spaced. {_SET_CELL_SIZE}")
    return step


def _first_centre(x: Array, side: float) -> float:
    """Cells centre on sites that are roughly a lattice, or else start at the lowest."""
    lowest = x.min()
    phase = np.mean(np.exp(2j * np.pi * (x - lowest) / side))
    shift = np.angle(phase) / (2 * np.pi) if abs(phase) > 0.6 else 0.5
    return float(lowest + shift * side)
