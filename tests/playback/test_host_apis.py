"""Passing live talkers through Windows's devices, under PortAudio's rules.

Its pa_front.c refuses a stream whose two devices have different host APIs. In pa_win_wasapi.c, a
shared device takes only its own rate, unless it is asked to convert. In pa_asio.cpp, a full duplex
stream must use one device.
"""

import sys
from types import SimpleNamespace

import pytest

import rtdecode as rd
from rtdecode.playback.cards import Input, SoundCard
from rtdecode.stream import soundcard

HOSTS = [
    {"name": "MME", "default_input_device": 0, "default_output_device": 1},
    {"name": "Windows WASAPI", "default_input_device": 2, "default_output_device": 3},
    {"name": "Windows WDM-KS", "default_input_device": 5, "default_output_device": 6},
    {"name": "ASIO", "default_input_device": 7, "default_output_device": 7},
]
ROWS = [
    ("Microphones", 0, 44_100), ("Headphones", 0, 44_100), ("Microphones", 1, 48_000),
    ("Headphones", 1, 48_000), ("USB pair", 1, 44_100), ("Line", 2, 16_000), ("Phones", 2, 48_000),
    ("Realtek", 3, 48_000), ("Focusrite", 3, 48_000), ("Busy", 0, 44_100),
]  # fmt: skip
INPUTS = (0, 2, 4, 5, 7, 8, 9)
OUTPUTS = (1, 3, 6, 7, 8)
DEVICES = [
    {"index": index, "name": name, "hostapi": host, "default_samplerate": rate}
    | {"max_input_channels": 2 * (index in INPUTS), "max_output_channels": 2 * (index in OUTPUTS)}
    for index, (name, host, rate) in enumerate(ROWS)
]


class PortAudioError(Exception):
    pass


class OpenedError(Exception):
    pass


def query_devices(device=None, kind=None):
    if kind is None:
        return DEVICES
    if isinstance(device, str):
        (device,) = (each["index"] for each in DEVICES if device in each["name"])  # or ValueError
    return DEVICES[HOSTS[0][f"default_{kind}_device"] if device is None else device]


def check(device, channels=None, dtype=None, extra_settings=None, samplerate=None):
    if DEVICES[device]["name"] == "Busy":
        raise PortAudioError("Device unavailable")
    converts = DEVICES[device]["hostapi"] == 0 or extra_settings == {"auto_convert": True}
    if samplerate != DEVICES[device]["default_samplerate"] and not converts:
        raise PortAudioError("Invalid sample rate")


def stream(device, samplerate, extra_settings=None, **_):
    hosts = {DEVICES[each]["hostapi"] for each in device}
    if len(hosts) > 1 or (hosts == {3} and len(set(device)) > 1):
        raise PortAudioError("Illegal combination of I/O devices")
    for each in device:
        check(each, samplerate=samplerate, extra_settings=extra_settings)
    raise OpenedError(device, samplerate)


@pytest.fixture(autouse=True)
def windows_devices(monkeypatch):
    module = SimpleNamespace(
        PortAudioError=PortAudioError,
        Stream=stream,
        WasapiSettings=dict,
        query_devices=query_devices,
        query_hostapis=HOSTS.__getitem__,
        check_input_settings=check,
        check_output_settings=check,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)


def open_card(output, source):
    with SoundCard(output, 16_000, 2, Input(source, 2)).playing(print):
        pass


@pytest.mark.parametrize(
    ("output", "source", "devices", "rate"),
    [
        (None, "default", (0, 1), 16_000),
        ("3", "default", (2, 3), 48_000),
        ("3", "Microphones", (2, 3), 48_000),
        (None, "2", (2, 3), 48_000),
        ("3", "USB", (4, 3), 48_000),
        (None, "Microphones", (0, 1), 16_000),
        ("Focusrite", "default", (8, 8), 48_000),
        (None, "Focusrite", (8, 8), 48_000),
    ],
)
def test_the_two_devices_share_a_host_api_and_a_rate(output, source, devices, rate):
    with pytest.raises(OpenedError) as opened:
        open_card(output, source)
    assert opened.value.args == (devices, rate)


@pytest.mark.parametrize(
    ("output", "source", "cause"),
    [
        ("3", "0", '"Microphones" is reached by MME'),
        ("6", "5", '"Line" runs at 16000 Hz'),
        ("Focusrite", "Realtek", "two ASIO drivers"),
        (None, "Busy", '"Busy" on "Headphones": Device unavailable'),
    ],
)
def test_devices_that_cannot_go_together_are_both_named(output, source, cause):
    with pytest.raises(rd.InputError, match=cause):
        open_card(output, source)


@pytest.mark.parametrize(("given", "is_loaded"), [({}, True), ({"SD_ENABLE_ASIO": "0"}, False)])
def test_asio_is_asked_for_before_the_import(given, is_loaded, monkeypatch, tmp_path):
    (tmp_path / "sounddevice.py").write_text("import os; has_asio = 'SD_ENABLE_ASIO' in os.environ")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice")
    monkeypatch.setattr("os.environ", dict(given))
    monkeypatch.setattr(sys, "platform", "win32")
    assert soundcard.sounddevice().has_asio == is_loaded
