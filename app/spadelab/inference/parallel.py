"""Runs long work on every core. Threads suffice, since the kernels release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_pieces(work: Callable[[slice], Result], count: int, longest: int) -> list[Result]:
    """Return `work` of each of some nearly equal slices of `count` items, none longer than `longest`.

    The slices do not depend on the number of cores, so neither do the results.
    """
    pieces = -(-count // longest)
    slices = [slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]
    if pieces == 1 or usable_cores() == 1:
        return [work(each) for each in slices]
    with ThreadPoolExecutor(usable_cores(), "estimate") as pool:
        return list(pool.map(work, slices))
