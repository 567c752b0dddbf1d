"""Timing rivals in turn, so that the machine's moods fall on them alike."""

import time
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def fastest(*rivals: Callable[[], object], rounds: int = 7) -> list[float]:
    """Return each rival's least processor time on one thread."""
    with threadpool_limits(1):
        times = [[timed(rival, time.process_time) for rival in rivals] for _ in range(rounds)]
    return [min(rounds_of_one) for rounds_of_one in zip(*times, strict=True)]


def timed(run: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    run()
    return clock() - start


def report(work: str, ratio: float, target: float, remark: str = "", at_most: bool = False) -> None:
    is_met = ratio <= target if at_most else ratio >= target
    verdict = "met" if is_met else "MISSED"
    print(f"{work}: {ratio:.1f} times (target {target:g}, {verdict}). {remark}", flush=True)
