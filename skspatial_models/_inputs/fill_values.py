"""Codes for "no data" that were left among the values."""

import re

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .._validation import warn
from ..exceptions import OutlierWarning

_NINES = re.compile(r"-?99+(\.9+)?|-999\.25|-?888+")
_INTEGER_LIMITS = {
    *(255, 2**16 - 1, 2**32 - 1),
    *(limit for bits in (15, 31) for limit in (-(2**bits), 1 - 2**bits, 2**bits - 1)),
}
_HUGE = 0.99e20
# Codes with two digits, and 255, are common as real values, so they must lie farther.
_SHORT_CODE, _GAP_FOR_SHORT_CODE = 300, 5.0


def warn_of_fill_values(values: Array, label: str, usual: ArrayLike = ()) -> None:
    """Name a code that lies far from the other values, and from any `usual`."""
    if not (known := values[~np.isnan(values)]).size:
        return
    for code in dict.fromkeys((float(known.min()), float(known.max()))):
        if _is_code(code) and _lies_apart(code, np.append(known, usual)):
            rows = np.flatnonzero(values == code)
            warn(
                f"{label} is {code:.10g} in {len(rows):,} row(s), first at row "
                f'{rows[0]}, which looks like a fill value for "no data", and is taken '
                "as a number. Drop such rows, or mask them.",
                OutlierWarning,
            )


def _is_code(value: float) -> bool:
    # As float32 prints it, since -999.9 has often been stored as one.
    is_single = abs(value) < _HUGE and float(np.float32(value)) == value
    text = str(np.float32(value) if is_single else value).removesuffix(".0")
    return (
        bool(_NINES.fullmatch(text)) or value in _INTEGER_LIMITS or abs(value) >= _HUGE
    )


def _lies_apart(code: float, values: Array) -> bool:
    others = values[values != code]
    while others.size and abs(code) < _HUGE:  # Some files have several codes.
        ends = [end for end in (others.min(), others.max()) if _is_code(float(end))]
        if not ends:
            break
        others = others[~np.isin(others, ends)]
    if not others.size:
        return False
    low, high = float(others.min()), float(others.max())
    gap = max(low - code, code - high)
    if abs(code) < _SHORT_CODE:
        return gap > _GAP_FOR_SHORT_CODE * (high - low) > 0
    if abs(code) >= _HUGE:  # Masses in kilograms and counts of atoms are real.
        return bool(abs(code) > 1e9 * np.median(np.abs(others)))
    return gap > high - low or code < 0 <= low
