"""Decisions as rows."""

import warnings
from collections.abc import Iterable
from typing import Any

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent
from rtdecode.support.metadata import beside, with_same_columns


def decision_table(events: Iterable[AnyEvent], by_candidate: bool = False) -> list[dict[str, Any]]:
    """Return decisions as flat rows, which `pandas.DataFrame` and `csv.DictWriter` take.

    Parameters
    ----------
    events : iterable of Decision and Event
        As `decode` returns them, or the decisions of a `Decoder`.
    by_candidate : bool
        Give a row for every candidate of each decision, and not only for the best.

    Returns
    -------
    list of dict
        Each row has its decision's "trial", "time", "signal_time", "best", "none", "coverage" and
        "tracking", and what was "heard", with the trial's metadata, if an onset among the events
        tells that. It also has a
        "candidate", with its "score", "probability", "evidence" and "attention". What a run does
        not give is None.

    Warns
    -----
    UserWarning
        For each warning among the events, as the table has no place for it.

    Examples
    --------
    >>> events = rd.decode(model, raw, "stimuli")  # doctest: +SKIP
    >>> table = pandas.DataFrame(rd.decision_table(events))  # doctest: +SKIP
    >>> (table.best == table.heard).mean()  # doctest: +SKIP
    """
    rows = []
    heard = None
    metadata: dict[str, Any] = {}
    for event in events:
        if not isinstance(event, Decision):
            if event.event in ("warning", "clock"):
                warnings.warn(event.message, stacklevel=2)
            if event.event == "onset":
                heard = event.heard
                metadata = getattr(event, "metadata", {})
            continue
        shared = {
            "trial": event.trial,
            "time": event.time,
            "signal_time": float(event.signal_time),
            "heard": heard,
            "best": event.best,
            "none": event.none,
            "coverage": event.coverage,
            "tracking": event.tracking,
        }
        indices = range(len(event.names)) if by_candidate else [event.names.index(event.best)]
        for index in indices:
            row = shared | _of_candidate(event, index)
            rows.append(row | beside(metadata, taken=row))
    return with_same_columns(rows)


def _of_candidate(decision: Decision, index: int) -> dict[str, Any]:
    arrays = {
        "score": decision.scores,
        "probability": decision.probabilities,
        "evidence": decision.evidence,
        "attention": decision.attention,
    }
    numbers = {
        key: None if values is None else float(values[index]) for key, values in arrays.items()
    }
    return {"candidate": decision.names[index], **numbers}
