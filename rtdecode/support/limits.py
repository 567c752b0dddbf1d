"""Sizes past which rtdecode refuses at once rather than exhaust the machine."""

from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive

CHANNELS = 4096
LOWEST_SFREQ = 16.0  # Hz
HIGHEST_SFREQ = 100_000.0  # Hz
HIGHEST_AUDIO_SFREQ = 768_000.0  # Hz; the highest rate of sound
VALUES_A_SECOND = 50_000_000  # channels × rate
CANDIDATES = 100_000
FEATURES = 4096  # columns of one group
WINDOW = 3600.0  # seconds
GIB = 1 << 30  # bytes
MODEL_BYTES = GIB  # of a model file, unpacked
NETWORK_BYTES = 256 << 20
WORKING_BYTES = 8 * GIB  # for each of the candidates, the window's sums and a search


def check_signal(what: str, n_channels: int, sfreq: float, is_audio: bool = False) -> None:
    """Refuse a signal whose width or rate is out of range."""
    highest = HIGHEST_AUDIO_SFREQ if is_audio else HIGHEST_SFREQ
    sfreq = check_positive(f"The sampling rate of {what}", sfreq)
    if not 1 <= n_channels <= CHANNELS:
        raise InputError(f"{what} has {n_channels} channels; rtdecode takes 1 to {CHANNELS}.")
    if not LOWEST_SFREQ <= sfreq <= highest:
        raise InputError(
            f"{what} is sampled at {sfreq:g} Hz; rtdecode takes {LOWEST_SFREQ:g} to {highest:g} Hz."
        )
    if n_channels * sfreq > VALUES_A_SECOND:
        raise InputError(
            f"{what} has {n_channels} channels at {sfreq:g} Hz; "
            f"rtdecode takes up to {VALUES_A_SECOND:,} values a second."
        )


def check_memory(what: str, n_bytes: float, advice: str) -> None:
    """Refuse to allocate more than `WORKING_BYTES` for one purpose."""
    if n_bytes > WORKING_BYTES:
        raise InputError(
            f"{what} would take {n_bytes / GIB:.1f} GiB, "
            f"over the limit of {WORKING_BYTES // GIB} GiB. {advice}"
        )
