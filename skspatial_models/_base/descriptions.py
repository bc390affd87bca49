"""The parts of a `summary` that several estimators have: sites, trend, covariance."""

from collections.abc import Iterator, Sequence
from typing import Any

from .._distributions.transforms import Transform
from .._inputs.columns import ColumnRoles
from .._inputs.screening import row_numbers
from .._inputs.training_data import Screening
from .._inputs.trend import Trend, term_name
from .._numerics.geometry import Geographic
from .._typing import Array, Indices
from ..covariance._base import Covariance, Structure
from .regressor import FitResult
from .summary import Line, Row, counted, number, search_line, source_of

NOTHING_TO_FIT = "No parameter of the covariance was left to fit"
_MEANINGS = {
    "variance": "partial sill",
    "length_scale": "distance scale of the correlation",
    "nu": "smoothness",
    "exponent": "power of the distance",
    "angle": "major axis, in degrees clockwise from north",
    "dip": "degrees by which that axis rises",
    "plunge": "degrees by which the other axes turn about it",
    "ratio": "minor range over major range",
}


def rows_at_sites(site: Indices) -> str:
    return f"{counted(len(site), 'row')} at {counted(site.max() + 1, 'site')}"


def coordinates_line(roles: ColumnRoles) -> str:
    names = ", ".join(roles.names[column] for column in roles.coords)
    if isinstance(roles.geometry, Geographic):
        return f"Coordinates {names}, in degrees; distances in km"
    return f"Coordinates {names}; Euclidean distances"


def transform_lines(transform: Transform, name: str = "y") -> Iterator[str]:
    if transform.is_identity:
        return
    kind = type(transform).__name__
    kind = {"BoxCox": "Box-Cox", "YeoJohnson": "Yeo-Johnson"}.get(kind, kind.lower())
    offset, widened = getattr(transform, "offset", 0), ""
    if offset and kind == "logit":
        widened = f", with each bound moved out by {number(offset)}"
    elif offset:
        name += f" {'+' if offset > 0 else '-'} {number(abs(offset))}"
    power = getattr(transform, "power", None)
    fitted = "" if power is None else f", with an estimated power of {number(power)}"
    yield f"On the scale of {kind}({name}){widened}{fitted}"


def term_names(trend: Trend, variables: list[str]) -> list[str]:
    return [term_name(term, variables) or "constant" for term in trend.powers]


def trend_rows(trend: Trend, coef: Array, variables: list[str]) -> Iterator[Row]:
    names = term_names(trend, variables)
    for name, value, kept in zip(names, coef, trend.kept, strict=True):
        yield Row(name, value, "estimated") if kept else Row(name, 0, "dropped")


def covariance_lines(
    fitted: Covariance,
    given: Covariance | None,
    heading: str = "Covariance",
    **meanings: str | None,
) -> Iterator[Line]:
    """The summary lines of each structure of a covariance model.

    `given` is the model asked for, or None if the family was chosen. `meanings` rewords
    a parameter's description, or with None omits the parameter.
    """
    parts, meanings = fitted.structures, _MEANINGS | meanings
    for place, part in enumerate(parts):
        which = f", structure {place + 1}" if len(parts) > 1 else ""
        chosen = " (chosen from the data)" if given is None else ""
        yield f"{heading}{which}: {type(part).__name__}{chosen}"
        asked = {} if given is None else given.structures[place].get_params()
        for name, value in part.get_params().items():
            if value is None or (meaning := meanings[name]) is None:
                continue
            source = source_of(asked.get(name))
            if name == "nu" and given is None:
                source = "chosen"
            elif name == "variance" and not part.bounded:
                meaning = "semivariance at one length scale"
            elif name == "angle" and isinstance(part.length_scale, tuple):
                meaning = "second axis, in degrees clockwise from north"
            elif isinstance(value, tuple):
                meaning = "one for each axis"
            elif name == "length_scale" and _is_redundant(part, asked):
                source, meaning = "set", "only counts together with the variance"
            yield Row(name, value, source, meaning)
        if part.bounded and part.variance:
            note = "to 95% of its sill" + ", on the major axis" * part._has_anisotropy
            yield Row("practical range", part.practical_range, "", note)


def _is_redundant(part: Structure, asked: dict[str, Any]) -> bool:
    left_out = asked.get("variance") is None and asked.get("length_scale") is None
    return left_out and not part.bounded


def nugget_lines(nugget: float, given: float | None, sill: float) -> Sequence[Line]:
    meaning = "variance of each sample alone"
    if 0 < (total := sill + nugget) < float("inf"):
        meaning += f": {nugget / total:.0%} of all"
    return ["Nugget", Row("nugget", nugget, source_of(given), meaning)]


def outcome_line(result: FitResult, method: str, n_estimated: int) -> str:
    if not n_estimated:
        return NOTHING_TO_FIT
    return search_line(method, result.converged, result.n_iter)


def jitter_lines(jitter: float) -> Iterator[str]:
    if jitter:
        yield f"A relative jitter of {jitter:.2g} keeps the matrices invertible"


def screening_lines(found: Screening | None) -> Iterator[str]:
    if found is None:
        return
    if found.n_copies:
        yield f"Merged as copies of others: {counted(found.n_copies, 'row')}"
    if found.gross:
        clipped = ", and clipped" * found.clips
        rows = row_numbers(found.gross)
        yield f"Set aside from the estimate{clipped}, as gross: {rows}"
    if found.remote:
        yield f"Set aside from the estimate, as remote: {row_numbers(found.remote)}"
