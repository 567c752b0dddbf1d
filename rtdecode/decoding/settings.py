"""How trials are decoded."""

from dataclasses import dataclass

from rtdecode.decoding.delay import LONGEST_REACH
from rtdecode.decoding.verdict import check_error_rate
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive

USUAL_DWELL = 30.0  # seconds with one talker


@dataclass(frozen=True)
class TrialSettings:
    """As a Decoder takes them. With `attention`, all the candidates speak at once.

    With `warns_of_delay`, a run that does not track the delay is told if the sound seems off.
    """

    window: float = 5.0
    hop: float = 0.25
    error_rate: float | None = None
    attention: bool = False
    dwell: float = USUAL_DWELL
    adapt: str | None = None
    smoothing: float | None = None
    track_delay: float | None = None
    warns_of_delay: bool = False

    def __post_init__(self) -> None:
        if self.error_rate is not None:
            check_error_rate(self.error_rate)
        if self.attention:
            check_positive("dwell", self.dwell)
        if self.smoothing is not None:
            check_positive("smoothing", self.smoothing)
        if self.adapt not in (None, "known", "confident"):
            raise InputError(f'adapt must be "known" or "confident", not {self.adapt!r}.')
        if self.adapt == "confident" and self.error_rate is None:
            raise InputError('adapt="confident" needs an error_rate, to tell what is confident.')
        reach = self.track_delay
        if reach is not None and check_positive("track_delay", reach) > LONGEST_REACH:
            raise InputError(
                f"track_delay is in seconds, up to {LONGEST_REACH:g}, so not {reach:g}. For "
                "250 ms, give 0.25."
            )
