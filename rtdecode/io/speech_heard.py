"""Saying which speech a recording's trials got, and which was never heard.

A trial that is paired with the wrong speech looks just like a listener with no response. This line
of the input summary is where that shows.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from rtdecode.io.epochs import EpochBounds
from rtdecode.stream.packets import OWN_ONSET
from rtdecode.support.errors import first_few, quoted

N_LISTED = 4


def speech_heard(trials: Sequence[EpochBounds], offered: Collection[str]) -> str:
    """Return a line such as '2 of 3 heard: "a" (4 times), "b" (by "7"). Never heard: "c"'."""
    n_trials = Counter(name for trial in trials for name in trial.names)
    markers = {
        trial.names[0]: trial.onset.marker for trial in trials if trial.names and trial.onset
    }
    listed = [_described(name, count, markers.get(name)) for name, count in n_trials.items()]
    n_known = len({*offered, *n_trials})
    sentences = [f"{len(n_trials)} of {n_known} heard"]
    if listed:
        sentences[0] += f": {first_few(listed, N_LISTED)}"
    n_unnamed = sum(bool(trial.one_of) for trial in trials)
    unheard = [name for name in offered if name not in n_trials]
    if n_unnamed:
        sentences.append(f"Trials whose marker does not say which was heard: {n_unnamed}")
    elif unheard:
        sentences.append(f"Never heard: {first_few(quoted(unheard), N_LISTED)}")
    return ". ".join(sentences)


def _described(name: str, n_trials: int, marker: str | None) -> str:
    """Return a name in quotes, with how often it was heard and any marker that is not just it."""
    remarks = [f"{n_trials} times"] if n_trials > 1 else []
    is_spelt_out = not name.isdecimal() and name in (marker or "")  # a number may be any code
    if marker not in (None, name, OWN_ONSET) and not is_spelt_out:
        remarks.append(f'by "{marker}"')
    return f'"{name}" ({", ".join(remarks)})' if remarks else f'"{name}"'
