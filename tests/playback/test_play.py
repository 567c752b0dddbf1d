"""Real PortAudio, on a PulseAudio null sink that these tests start."""

import ctypes
import os
import signal
import sys
import time
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest
import soundfile

from helpers import SFREQ, command, finish, refusal, waveform
from rtdecode import InputError
from rtdecode.io.reading import read_recording
from rtdecode.options.playing import PlayOptions
from rtdecode.playback.player import Player
from rtdecode.playback.playlist import playlist
from rtdecode.stream import soundcard
from rtdecode.stream.soundcard import DIRECTSOUND
from rtdecode_sim import Replay


@pytest.fixture
def stimuli(tmp_path, speech):
    for stem, rate in [("a", 48_000), ("b", 22_050)]:
        soundfile.write(tmp_path / f"{stem}.wav", waveform(speech[stem][:750], SFREQ, rate), rate)
    (tmp_path / "list.txt").write_text("b.wav\n\na.wav\n")
    return tmp_path / "list.txt"


def inlet(name):
    stream = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
    stream.open_stream(10)
    return stream


def test_markers_are_stamped_when_the_sound_leaves_the_card(
    sound_card, stimuli, take_path, name, launch, tmp_path
):
    from rtdecode.dsp.resample import resample
    from rtdecode.speech.envelope import envelope_of
    from rtdecode.sync.sound import channel_envelope
    from rtdecode.training.repeats import sliding_correlation

    player = launch("play", stimuli, "--name", name, "--pause", 0.5, "--wait", 60, env=sound_card)
    with Replay(take_path, f"{name}-eeg"):  # the default input hears the null sink
        arguments = (
            "--stream",
            f"{name}-eeg",
            "--markers",
            f"{name}-markers",
            "--audio-device",
            "default",
        )
        command(
            "record", tmp_path / "r.xdf", *arguments, "--duration", 9, "--wait", 60, env=sound_card
        )
    assert "Played 2 of 2 stimuli" in finish(player)[0]
    recording = read_recording(tmp_path / "r.xdf")
    audio = recording.audio
    markers = [marker for marker in recording.markers if not marker.text.startswith("rtdecode/")]
    assert [marker.text for marker in markers] == ["b", "a"]
    sfreq = audio.ch_info.sfreq
    heard = resample(channel_envelope(audio.samples[:, 0], sfreq)[:, None], sfreq, 500.0)[:, 0]
    for text, stamp, *_ in markers:
        envelope = envelope_of(tmp_path / f"{text}.wav", 500.0, 500.0, "")
        r = sliding_correlation(heard, envelope[:500].astype(float))
        assert r.max() > 0.9
        assert audio.stamps[round(r.argmax() / 500 * sfreq)] == pytest.approx(stamp, abs=0.06)


def test_the_audio_stream_holds_the_sound_and_an_underrun_is_counted(
    sound_card, stimuli, name, launch
):
    player = launch("play", stimuli, "--name", name, "--audio", "--wait", 60, env=sound_card)
    audio = inlet(f"{name}-audio")
    markers = inlet(f"{name}-markers")
    (first,), onset = markers.pull_sample(30)
    sound, stamps = audio.pull_chunk(30, 144_000, as_numpy=True)
    assert first == "b"
    first_audible = np.flatnonzero(sound[:, 0])[0]
    assert stamps[first_audible] == pytest.approx(onset, abs=0.02)
    player.send_signal(signal.SIGSTOP)
    time.sleep(1)
    player.send_signal(signal.SIGCONT)
    lost = 0.0
    (text,), stamp = markers.pull_sample(30)
    while text != "a":
        lost += float(text.removeprefix("rtdecode/underrun/"))
        (text,), stamp = markers.pull_sample(30)
    assert lost > 0.5
    assert lost == pytest.approx(stamp - onset - 4, abs=0.02)  # 3 s of sound and 1 of pause
    assert " 0 underruns" not in finish(player)[0]


def test_a_device_that_is_not_there_is_named(sound_card, stimuli):
    assert 'no single output device "Fireface"' in refusal(
        "play", stimuli, "--device", "Fireface", env=sound_card
    )


@pytest.mark.slow
def test_without_portaudio_only_sound_is_refused(
    stimuli, tmp_path, model_path, take_path, speech_folder
):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    search_path = [str(tmp_path), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))}
    assert "apt install libportaudio2" in refusal("play", stimuli, env=env)
    assert "libportaudio2" in refusal(
        "run", model_path, "--stream", "x", "--audio-device", 0, env=env
    )
    assert "4 of 4 trials right" in command(
        "decode", model_path, take_path, "--candidates", speech_folder, env=env
    )


def test_on_windows_com_is_started_before_a_stream_opens_and_portaudio_is_quoted(
    stimuli, monkeypatch
):
    class PortAudioError(Exception):
        pass

    def open_stream(*_, **__):
        raise PortAudioError(f"Device unavailable after {len(calls)} COM calls")

    calls = []
    device = {"index": 0, "name": "ASIO", "max_output_channels": 2, "default_samplerate": 48_000}
    sounddevice = SimpleNamespace(
        PortAudioError=PortAudioError,
        OutputStream=open_stream,
        query_devices=lambda *_, **__: device,
        check_output_settings=lambda *_, **__: None,
    )
    ole32 = SimpleNamespace(CoInitializeEx=lambda *arguments: calls.append(arguments))
    monkeypatch.setitem(sys.modules, "sounddevice", sounddevice)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(ole32=ole32), raising=False)
    player = Player(playlist([stimuli], None, None), PlayOptions())
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match='"ASIO": Device unavailable after 1 COM calls'):
        next(player.blocks())


@pytest.mark.parametrize(
    ("host", "distance", "expected"),
    [("ALSA", 0.03, 0.03), ("MME", 0.0, 0.24), (DIRECTSOUND, 0.0, 0.24), (DIRECTSOUND, 0.02, 0.26)],
)
def test_directsounds_times_leave_out_its_latency(host, distance, expected, monkeypatch):
    monkeypatch.setattr(soundcard, "local_clock", lambda: 0.0)
    assert soundcard.card_time(500 + distance, 500, 0.24, host) == pytest.approx(expected)


def test_every_device_is_listed_with_its_host_api(monkeypatch):
    hosts = ["MME", DIRECTSOUND, "Windows WASAPI"]
    devices = [
        {"index": index, "name": "Speakers", "hostapi": index // 4, "max_output_channels": 2}
        for index in range(12)
    ]

    def query_devices(*wanted):
        if wanted:
            raise ValueError("Multiple output devices found")
        return devices

    module = SimpleNamespace(
        PortAudioError=OSError,
        query_devices=query_devices,
        query_hostapis=lambda index: {"name": hosts[index]},
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    with pytest.raises(InputError, match='11  "Speakers", by Windows WASAPI'):
        soundcard.find_device("Speakers", "output")
