"""What every benchmark needs in order to measure: its peers, a quiet process and statistics."""

import argparse
import gc
import importlib
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits


def require(*modules: str) -> None:
    """Import optional modules now, so that a run does not stop half-way for want of one."""
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise ImportError(
                f'this benchmark needs {module}. In a clone, run: pip install ".[bench]"',
                name=module,
            ) from error


@contextmanager
def one_thread() -> Iterator[None]:
    """One thread in each BLAS that is already loaded, and no garbage collection."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with threadpool_limits(1):
            yield
    finally:
        if collecting:
            gc.enable()


def geometric_mean(values: Iterable[float]) -> float:
    """NaN if there are none."""
    logarithms = [math.log(value) for value in values]
    return math.exp(sum(logarithms) / len(logarithms)) if logarithms else math.nan


def summarise(samples: ArrayLike) -> dict[str, float]:
    """`mean`, `p50`, `p99` and `max`; NaN if there are no samples."""
    values = np.asarray(samples, dtype=float)
    if values.size == 0:
        values = np.full(1, np.nan)
    p50, p99 = np.percentile(values, [50, 99]).tolist()
    return {"mean": float(values.mean()), "p50": p50, "p99": p99, "max": float(values.max())}


def count(text: str) -> int:
    """An argparse type: a whole number of at least 1."""
    return _whole_number(text, 1)


def seed(text: str) -> int:
    """An argparse type: a whole number of at least 0."""
    return _whole_number(text, 0)


def _whole_number(text: str, least: int) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"expected a whole number from {least} up, not {text!r}")
    return int(text)
