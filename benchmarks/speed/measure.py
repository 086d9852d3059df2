"""Timing and peak memory."""

import multiprocessing
import re
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def seconds(functions, repeats):
    """The least time of each function, since noise only adds. They take turns."""
    times = np.empty((repeats, len(functions)))
    for repeat, k in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[k]()
        times[repeat, k] = time.perf_counter() - start
    return times.min(axis=0)


def in_fresh_process(function, *args):
    """The function's result, and the peak resident memory of its whole process in MB (Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def _with_peak(function, *args):
    with warnings.catch_warnings(action="ignore"):
        result = function(*args)
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return result, int(found[1]) / 1000 if found else np.nan


def traced(model, X, y):
    """The most memory that a fit holds at once, beside its data."""
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"
