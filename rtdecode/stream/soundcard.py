"""The sound card, through sounddevice. Only what plays or listens imports it."""

import os
import sys
from typing import Any

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.stream.feed import POLL, Feed, Lost
from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.packets import AUDIO
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

APARTMENT_THREADED = 2  # the only mode of COM in which ASIO drivers work
PLAUSIBLE_LATENCY = 2.0  # seconds; a host that reports a longer one is not believed
VIRTUAL_CHANNELS = 32  # sound servers claim so many, whatever they have
DEFAULT = (None, "default")  # ways to ask for the default device
ASIO = "ASIO"
WASAPI = "Windows WASAPI"
DIRECTSOUND = "Windows DirectSound"


def sounddevice() -> Any:
    """Return the sounddevice module, or say what to install."""
    # On Windows it loads ASIO if this variable exists at its import. A 0 keeps a faulty driver out.
    is_first = sys.platform == "win32" and "sounddevice" not in sys.modules
    if is_first and os.environ.setdefault("SD_ENABLE_ASIO", "1") == "0":
        del os.environ["SD_ENABLE_ASIO"]
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        raise InputError(
            "Sound needs the PortAudio library. On Debian or Ubuntu: sudo apt install "
            "libportaudio2. Elsewhere it comes with: pip install sounddevice"
        ) from error
    return sounddevice


def prepare_thread() -> None:
    """Initialise COM on this thread on Windows, where WASAPI and ASIO need it to open a stream."""
    if sys.platform == "win32":
        import ctypes

        # It does no harm if the thread has COM already, in whichever mode.
        ctypes.windll.ole32.CoInitializeEx(None, APARTMENT_THREADED)


def find_device(device: str | int | None, kind: str) -> dict[str, Any]:
    """Return the "input" or "output" device with this number or part of a name, or the default."""
    sd = sounddevice()
    wanted = int(device) if isinstance(device, str) and device.isdecimal() else device
    try:
        return sd.query_devices(None if wanted == "default" else wanted, kind)
    except (ValueError, sd.PortAudioError) as error:
        sought = f"default {kind} device" if device is None else f'single {kind} device "{device}"'
        cause = f" PortAudio says: {error}." if isinstance(error, sd.PortAudioError) else ""
        raise InputError(f"Found no {sought}.{cause} {_list_devices(kind)}") from error


def find_pair(source: str | int, output: str | int | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return an input and an output of one host API, as PortAudio needs them for one stream.

    The output decides the host API, unless it is the default and the input was chosen.
    """
    if output in DEFAULT and source not in DEFAULT:
        usual_host = find_device(output, "output")["hostapi"]
        found_input = find_device(_on_host(usual_host, source, "input"), "input")
        return found_input, _partner(output, "output", found_input)
    found_output = find_device(output, "output")
    return _partner(source, "input", found_output), found_output


def _partner(device: str | int | None, kind: str, other: dict[str, Any]) -> dict[str, Any]:
    """Return the device of this `kind` that is meant, among those of the `other`'s host API."""
    host = other["hostapi"]
    is_asio = host_api(other) == ASIO  # where one driver serves both directions
    if is_asio and device in DEFAULT:
        device = other["index"]
    found = find_device(_on_host(host, device, kind), kind)
    if found["hostapi"] != host:
        raise InputError(
            f'The {kind} "{found["name"]}" is reached by {host_api(found)}, and "{other["name"]}" '
            f"by {host_api(other)}. Live talkers need both by the same. {_list_devices(kind)}"
        )
    if is_asio and found["index"] != other["index"]:
        raise InputError(
            f'"{found["name"]}" and "{other["name"]}" are two ASIO drivers. With ASIO, live '
            "talkers need one for both the input and the output."
        )
    return found


def _on_host(host: int, device: str | int | None, kind: str) -> str | int | None:
    """Return the number of a host API's own device that is meant, or else `device` as it is.

    Windows lists each device once for each host API, so a name alone is seldom enough.
    """
    sd = sounddevice()
    if device in DEFAULT:
        number = sd.query_hostapis(host)[f"default_{kind}_device"]
        return number if number >= 0 else device
    if str(device).isdecimal():
        return device
    namesakes = [
        each["index"]
        for each in sd.query_devices()
        if each["hostapi"] == host
        and each[f"max_{kind}_channels"]
        and str(device).casefold() in each["name"].casefold()
    ]
    return namesakes[0] if len(namesakes) == 1 else device


def host_api(device: dict[str, Any]) -> str:
    """Return how PortAudio reaches a device, such as "ALSA". Windows has several ways to each."""
    number = device.get("hostapi")
    return "" if number is None else str(sounddevice().query_hostapis(number)["name"])


def _list_devices(kind: str) -> str:
    lines = [
        f'\n{device["index"]:>4}  "{device["name"]}", by {host_api(device)}'
        for device in sounddevice().query_devices()
        if device[f"max_{kind}_channels"]
    ]
    return f"There is:{''.join(lines)}" if lines else "This machine has none."


def card_time(buffer_time: float, current_time: float, latency: float, host: str) -> float:
    """Return the LSL time at which a buffer's first frame meets the converter.

    Parameters
    ----------
    buffer_time, current_time : float
        That moment and the present one, in seconds by the sound stream's own clock. Some hosts
        give zero or nonsense.
    latency : float
        The stream's declared latency in seconds, negative for input. It serves in that case.
    host : str
        The host API. DirectSound leaves the latency out: its distance between the two times is
        only that of the further buffers of one wake-up.
    """
    distance = buffer_time - current_time
    if host == DIRECTSOUND:
        distance += latency
    are_given = buffer_time > 0 and current_time > 0
    is_plausible = are_given and 0 < distance * np.sign(latency) < PLAUSIBLE_LATENCY
    return local_clock() + (distance if is_plausible else latency)


class InputFeed(Feed):
    """A sound card's input, as the audio channel."""

    def __init__(self, device: str | int) -> None:
        found = find_device(device, "input")
        self._device = found
        self._host = host_api(found)
        n_channels = found["max_input_channels"]
        if n_channels >= VIRTUAL_CHANNELS:
            n_channels = 2
        what = f'the input device "{found["name"]}"'
        ch_info = ChannelInfo.unlabelled(
            found["name"], what, found["default_samplerate"], n_channels
        )
        super().__init__(AUDIO, ch_info, np.float32)
        self._stream: Any = None
        self._latency = 0.0  # seconds, as the open stream declares it
        self._n_seen = 0  # the samples that had been written when the thread last looked

    def _subscribe(self) -> None:
        sd = sounddevice()
        prepare_thread()
        try:
            self._stream = sd.InputStream(
                samplerate=self.ch_info.sfreq,
                blocksize=0,  # as the host likes
                device=self._device["index"],
                channels=self.ch_info.n_channels,
                dtype="float32",
                latency="low",
                callback=self._on_input,
            )
            self._latency = self._stream.latency
            self._stream.start()
        except sd.PortAudioError as error:
            raise Lost(error) from error

    def _on_input(self, data: Array, n_frames: int, times: Any, status: Any) -> None:
        """Copy frames × channels to the ring. PortAudio calls this, on a thread of its own."""
        buffer_time = times.inputBufferAdcTime
        first_stamp = card_time(buffer_time, times.currentTime, -self._latency, self._host)
        start = 0
        while start < n_frames:
            values, stamps = self.ring.free(n_frames - start)
            if not len(stamps):  # the ring is full, and a gap will show
                return
            stop = start + len(stamps)
            values[:] = data[start:stop]
            stamps[:] = first_stamp + np.arange(start, stop) / self.ch_info.sfreq
            self._wrote(len(stamps))
            start = stop

    def _receive(self) -> bool:
        self._stopping.wait(POLL)
        if not self._stream.active:  # also after an exception in the callback
            raise Lost
        n_seen_before = self._n_seen
        self._n_seen = self.ring.n_written
        return self._n_seen > n_seen_before

    def _find_again(self, stalled: bool) -> ChannelInfo | None:
        self._release()
        return self.ch_info

    def _release(self) -> None:
        if self._stream is not None:
            self._stream.close(ignore_errors=True)
