import re
import sys
import time

import numpy as np
import pylsl
import pytest
import soundfile
from scipy import ndimage, signal

import rtdecode as rd
from helpers import NAMES, SFREQ, command, finish, refusal, toy_brain, toy_raw, training_set, until
from rtdecode.io.reading import read_recording
from rtdecode.papers.mcca.comparison import lpc_cepstra
from rtdecode.papers.mcca.held_out import mean_correlations, targets_of
from rtdecode.papers.mcca.reconstruction import CEILING, limited
from rtdecode.reconstruction import compare, measure, reconstruct
from rtdecode.speech import vocoder
from rtdecode.speech.audio import read_mono
from rtdecode.speech.envelope import envelope_of
from rtdecode_sim import sentences

pytestmark = pytest.mark.slow  # these fit at length

AUDIO = list(sentences().values())[:11]


def heard(path):
    return envelope_of(path, SFREQ, SFREQ, "")


def test_real_speech_through_32_bands_and_back_stays_intelligible(public_data):
    sounds = [read_mono(path, 16_000) for path in sorted(public_data.glob("speech/*.wav"))[::8]]
    again = [vocoder.synthesise(vocoder.analyse(sound)) for sound in sounds]
    trimmed = [after[: len(before)] for before, after in zip(sounds, again, strict=True)]
    measures = measure(np.concatenate(sounds), np.concatenate(trimmed))
    assert measures["stoi"] > 0.85


def test_measures_are_perfect_for_the_same_sound_and_fall_with_noise():
    sound = read_mono(AUDIO[0], 16_000)
    sound += 1e-4 * np.random.default_rng(1).standard_normal(len(sound))  # no digital silence
    noise = sound.std() * np.random.default_rng(0).standard_normal(len(sound))
    same, little, much = (measure(sound, 3 * sound + size * noise) for size in (0, 0.1, 6))
    assert same == pytest.approx({"stoi": 1, "snr": 35, "cepstral_distance": 0}, abs=0.01)
    assert little["stoi"] > much["stoi"] + 0.1
    assert little["snr"] > much["snr"] + 10
    assert little["cepstral_distance"] < much["cepstral_distance"]


def test_the_cepstrum_of_one_pole_is_its_series():
    spectrum = np.abs(signal.freqz(1, [1, -0.8], 513, include_nyquist=True)[1])
    n = np.arange(1, 17)
    assert lpc_cepstra(spectrum[None])[0] == pytest.approx(0.8**n / n, abs=1e-6)


def test_the_limiter_spares_quiet_sound_and_does_not_clip_loud():
    tone = np.sin(np.arange(16_000) / 5)
    assert limited(0.3 * tone) == pytest.approx(0.3 * tone)
    assert limited(40 * tone) == pytest.approx(CEILING * tone, abs=1e-3)


def test_mcca_beats_individual_and_shuffled_models_and_true_audio_is_labelled(vocoder_trials):
    options = {"features": "vocoder", "ridge": [1, 10], "n_components": [2, 8], "folds": 3}
    rows = {row["model"]: row for row in compare(vocoder_trials[:18], **options)}
    r = {name: row["r"]["spectral-envelope"] for name, row in rows.items() if row["r"]}
    assert r["mcca"] > r["individual"] > 0.15
    assert abs(r["shuffled"]) < 0.15
    assert rows["shuffled"]["p"]["spectral-envelope"] < 0.01
    assert "voiced pitch" in rows["mcca"]["r"]
    stoi = {name: row["stoi"] for name, row in rows.items()}
    assert stoi["mcca with the true spectral-envelope"] > stoi["mcca"]
    assert stoi["mcca"] > stoi["shuffled"] + 0.05
    assert [row["uses_true_audio"] for row in rows.values()] == ["true" in name for name in rows]


def test_telling_only_voice_from_silence_earns_no_r_over_voiced_frames(vocoder_trials):
    features = ["compressed", "onsets", "vocoder"]
    training, _ = training_set(vocoder_trials[:2], "mcca", features=features)
    n_samples = training.speech_index.max() + 1
    true = np.random.default_rng(0).standard_normal((n_samples, 67))
    for trial in training.trials:
        true[trial.speech_index, 2] = trial.speech[:, 1]  # the pitch, in Hz
    voicing = np.random.default_rng(1).normal(0, 0.01, true.shape) + (true > 0)
    r = mean_correlations([voicing], true, targets_of(training, np.ones(n_samples, bool)))
    assert r["pitch"] > 0.8
    assert abs(r["voiced pitch"]) < 0.25


def test_the_command_writes_what_python_gives_and_labels_the_true_audio(vocoder_path, tmp_path):
    raw = toy_raw([("x", heard(AUDIO[0]))])
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    arguments = "reconstruct", vocoder_path, "a_raw.fif", "--start", 1, "--true-audio", AUDIO[0]
    assert "brain signal alone" in command(*arguments, "-o", "a.wav", cwd=tmp_path)
    assert "TRUE AUDIO" in command(
        *arguments, "-o", "b.wav", "--scale-pitch", "--modulate", cwd=tmp_path
    )
    assert "pitch range and envelope" in soundfile.SoundFile(tmp_path / "b.wav").comment
    plain, helped = (soundfile.read(tmp_path / name)[0] for name in ("a.wav", "b.wav"))
    model = rd.load_model(vocoder_path)
    true = read_mono(AUDIO[0], 16_000)
    ours = reconstruct(model, raw.get_data(NAMES).T, start=1, true_audio=AUDIO[0])
    of_silence = reconstruct(model, toy_brain(np.zeros(2000)), start=1, true_audio=AUDIO[0])
    assert measure(ours.sound, plain)["stoi"] > 0.99
    helped_stoi = measure(true, helped)["stoi"]
    plain_stoi = measure(true, plain)["stoi"]
    control_stoi = measure(true, of_silence.sound)["stoi"]
    assert helped_stoi > plain_stoi > control_stoi


def test_a_model_without_the_features_is_refused(model_path, take_path, tmp_path):
    assert "features=vocoder" in refusal(
        "reconstruct", model_path, take_path, "-o", tmp_path / "a.wav"
    )


def test_without_the_extra_it_says_what_to_install(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyworld", None)
    with pytest.raises(rd.InputError, match=r'pip install "\.\[vocoder\]"'):
        reconstruct(model, np.zeros((99, 12)))


def played_live(sound_card, vocoder_path, name, launch, tmp_path):
    """Return the sound's correlation with the speech by delay, its peak and its stated delay."""
    envelope = np.concatenate([heard(path) for path in AUDIO[:4]])
    brain = toy_brain(envelope, strength=3)
    info = pylsl.StreamInfo(name, "EEG", 12, SFREQ, "double64", name)
    amplifier = pylsl.StreamOutlet(info)
    listen = "--stream", name, "--audio-device", "default", "--duration", 13, "--wait", 60
    run = launch(
        "reconstruct",
        vocoder_path,
        "--stream",
        name,
        "--duration",
        14,
        "--wait",
        60,
        env=sound_card,
    )
    stated = float(re.search(r"about ([\d.]+) s late", run.stdout.readline())[1])
    record = launch("record", tmp_path / "r.xdf", *listen, env=sound_card)
    until((tmp_path / "r.xdf").exists)
    time.sleep(1)
    start = pylsl.local_clock()
    for first in range(0, len(brain) - 10, 10):
        time.sleep(max(start + (first + 9) / SFREQ - pylsl.local_clock(), 0))
        amplifier.push_chunk(brain[first : first + 10], start + (first + 9) / SFREQ)
    finish(run)
    finish(record)
    audio = read_recording(tmp_path / "r.xdf").audio
    sound = np.abs(audio.samples[:, 0])
    times = np.arange(0, 12, 0.02)
    level = np.interp(start + times, audio.stamps, ndimage.uniform_filter1d(sound, 2000))
    spoken = np.interp(times, np.arange(len(envelope)) / SFREQ, envelope)
    r = [
        np.corrcoef(np.sqrt(level[n:].clip(0)), spoken[: len(times) - n])[0, 1] for n in range(150)
    ]
    return r, sound.max(), stated


def test_live_sound_plays_at_about_its_stated_delay_and_limited(
    sound_card, vocoder_path, name, launch, tmp_path_factory
):
    for attempt in range(2):  # on a busy machine, an underrun can shift the delay in mid-sound
        folder = tmp_path_factory.mktemp("played")
        r, peak, stated = played_live(sound_card, vocoder_path, f"{name}{attempt}", launch, folder)
        assert peak < CEILING + 0.02
        if max(r) > 0.4:
            break
    assert max(r) > 0.4
    assert 0.02 * np.argmax(r) == pytest.approx(stated, abs=0.5)
