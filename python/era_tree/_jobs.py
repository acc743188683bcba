"""Takes the results of native jobs. Each wait is short, so Python sees its signals in between."""

import inspect
import os
import time
import warnings
from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar, cast

from ._native import Job

T = TypeVar("T")
Results: TypeAlias = Generator[T, None, None]

# So long a stopped job is waited for, which brings Ctrl-C through within a second. One that is in
# a longer step, such as a sync of a slow disk, ends by itself.
STOP_SECONDS = 0.7
PACKAGE = os.path.dirname(__file__) + os.sep


class EraWarning(UserWarning):
    """Something may not be what was meant, such as an odd input or a keyword without effect."""


def warn(text: str) -> None:
    """Warns at the line that has called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, EraWarning, stacklevel=level)


def take(job: Job) -> list[Any] | None:
    """Waits for the next results. `None` after the last."""
    while taken := job.take():
        rows, texts = taken
        for text in texts:
            warn(text)
        if rows:
            return rows
    return None


def stop(job: Job) -> bool:
    """Stops `job`, and tells whether it has ended."""
    deadline = time.monotonic() + STOP_SECONDS
    while not job.stop():
        if time.monotonic() > deadline:
            return False
    return True


def collect(job: Job) -> list[Any]:
    found: list[Any] = []
    try:
        while rows := take(job):
            found += rows
    finally:
        stop(job)
    return found


def only(job: Job) -> Any:
    [result] = collect(job)
    return result


def iterate(job: Job, make: Callable[[Any], T]) -> Results[T]:
    """Waits for the first results, so that a bad question raises at once and not in the loop."""

    def results() -> Generator[T | None, None, None]:
        try:
            rows = take(job)
            yield None
            while rows:
                yield from map(make, rows)
                rows = take(job)
        finally:
            stop(job)

    started = results()
    next(started)
    return cast("Results[T]", started)
