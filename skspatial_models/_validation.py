"""Checks of arguments, and warnings that point at the user's own line."""

import importlib
import inspect
import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.utils import check_random_state

from ._typing import Seed

_PACKAGE = __name__.partition(".")[0]
_SILENCED = ContextVar("silenced", default=False)
_GATHERED: ContextVar[dict[type[Warning], list[str]] | None]
_GATHERED = ContextVar("gathered", default=None)

# A context manager used as a decorator puts a frame of contextlib between two of ours.
_OWN_FRAMES = (_PACKAGE, "contextlib")


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first caller outside this package."""
    if _SILENCED.get():
        return
    if (held := _GATHERED.get()) is not None:
        held.setdefault(category, []).append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced(when: bool = True) -> Iterator[None]:
    """Drop this package's warnings; unlike a warnings filter, in this thread alone."""
    token = _SILENCED.set(when or _SILENCED.get())
    try:
        yield
    finally:
        _SILENCED.reset(token)


@contextmanager
def gathered() -> Iterator[None]:
    """Hold back this package's warnings, and then give one of each class."""
    held: dict[type[Warning], list[str]] = {}
    token = _GATHERED.set(held)
    try:
        yield
    finally:
        _GATHERED.reset(token)
        for category, messages in held.items():
            warn("\n".join(dict.fromkeys(messages)), category)


def is_silenced() -> bool:
    return _SILENCED.get()


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_auto_flag(name: str, value: Any) -> bool | None:
    """None for "auto"."""
    is_auto = isinstance(value, str) and value == "auto"
    return None if is_auto else check_flag(name, value)


def check_count(name: str, value: Any, at_least: int = 1) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or int(value) < at_least:
        wanted = f"an integer of at least {at_least}"
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    return int(value)


def check_number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> float:
    """Return a finite number within the limits as a float, or raise."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if above < number < below and at_least <= number <= at_most:
            return number
    limits = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    wanted = "".join(f", {word} {x:g}" for word, x in limits.items() if np.isfinite(x))
    raise ValueError(f"{name} must be a finite number{wanted}; got {value!r}.")


def check_optional(name: str, value: Any, **limits: float) -> float | None:
    return None if value is None else check_number(name, value, **limits)


def check_n_neighbors(value: Any) -> int | str | None:
    automatic = isinstance(value, str) and value == "auto"
    return value if automatic or value is None else check_count("n_neighbors", value)


def no_effect(name: str, reason: str) -> ValueError:
    """The error for an argument that the other settings would ignore."""
    return ValueError(f"{name} has no effect {reason}.")


def refuse_given(given: dict[str, bool], reason: str) -> None:
    """Raise `no_effect` for the first argument that is flagged as given."""
    for name, is_given in given.items():
        if is_given:
            raise no_effect(name, reason)


def check_enough_rows(n_rows: int, needed: int, purpose: str) -> None:
    if n_rows < needed:
        got = f"{n_rows} sample{'' if n_rows == 1 else 's'}"
        raise ValueError(f"Got {got}, but at least {needed} are needed {purpose}.")


def as_generator(random_state: Seed) -> np.random.Generator:
    """Accept scikit-learn's seeds and NumPy's generators alike."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    entropy = check_random_state(random_state).randint(2**31 - 1, size=4)
    return np.random.default_rng(entropy)


def check_memory(
    n_floats: float, job: str, remedy: str, is_result: bool = False
) -> None:
    """Raise, before allocating, if an unchunkable job exceeds `working_memory`.

    What the user asked to have returned may take eight times as much.
    """
    # People lower working_memory to shrink chunks, not to forbid small problems.
    allowed = max(get_config()["working_memory"], 1024) * (8 if is_result else 1)
    needed = 8 * n_floats / 2**20
    if needed > allowed:
        raise ValueError(
            f"{job} needs {needed / 1024:,.1f} GiB of memory, and "
            f"{allowed / 1024:,.1f} GiB are allowed. {remedy}, or raise the limit with "
            "sklearn.set_config(working_memory=...)."
        )


def geo_module(name: str) -> Any:
    """One of the optional packages of the `geo` extra."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs {name}, which the geo extra installs. Run "
            'pip install ".[geo]" in a clone of skspatial_models, or '
            f"pip install {name}."
        ) from error
