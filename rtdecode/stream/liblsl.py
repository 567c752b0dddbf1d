"""pylsl, loaded only when a stream needs it. Files and FieldTrip buffers do without."""

import time
from functools import cache
from typing import Any

from rtdecode.support.errors import InputError

IRREGULAR_RATE = 100  # Hz, by which liblsl sizes the buffer of a stream that has no regular rate


def pylsl() -> Any:
    """Return the pylsl module, or say what to install."""
    module = _load()
    if isinstance(module, Exception):
        lines = str(module).strip().splitlines()
        cause = lines[0] if lines else type(module).__name__
        raise InputError(
            f"LSL needs the liblsl library, which could not be loaded: {cause}\npylsl brings "
            "none for ARM Linux, or for a glibc before 2.35. Install it with: conda install -c "
            "conda-forge liblsl. Or build it, and set PYLSL_LIB to the library's file."
        ) from module
    return module


def is_available() -> bool:
    """Return whether pylsl and its library can be loaded."""
    return not isinstance(_load(), Exception)


def local_clock() -> float:
    """Return the time by LSL's clock or, without LSL, by the system's own steady one."""
    return _load().local_clock() if is_available() else time.monotonic()


@cache
def _load() -> Any:
    """Return the pylsl module, or the error that importing it raised."""
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        return error
    return pylsl
