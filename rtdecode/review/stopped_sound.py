"""Whether a run's sound was stopped at its answers, which limits what a replay can show."""

from rtdecode.signals.recording import OWN_END, Recording
from rtdecode.stream.packets import END_PREFIX

STOPPED = (
    "This run's sound was stopped at the answers, so a setting or a model that needs longer has no "
    "signal for that, and is undecided."
)


def was_stopped(recording: Recording) -> bool:
    """Return whether markers end the trials of a recording."""
    return any(marker.text.startswith((OWN_END, END_PREFIX)) for marker in recording.markers)
