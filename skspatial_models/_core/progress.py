"""A progress bar for a search, whose length is not known beforehand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeAlias

from .work import Workers

Tick: TypeAlias = Callable[[], object]


def no_tick() -> None:
    """Count nothing."""


@contextmanager
def counting(workers: Workers, label: str) -> Iterator[Tick]:
    """One bar, which counts the calls of the function that is given out."""
    running = True
    # Letting the items run out closes the bar as finished; a total of 0 is "unknown".
    steps = iter(workers.track(iter(lambda: running, False), 0, label))
    try:
        yield partial(next, steps, None)
    finally:
        running = False
        next(steps, None)
