"""Bad channels and projectors, against MNE."""

import mne
import numpy as np

import rtdecode as rd
from helpers import speech, training_set
from rtdecode.dsp.stage import run_stages


def test_bad_channels_and_projectors_are_applied_as_mne_does(public_data, tmp_path):
    raw = mne.io.read_raw(public_data / "formats" / "sample_audvis_raw.fif", verbose="error")
    noise = np.random.default_rng(0).standard_normal((376, 6000))
    noise *= raw.get_data().std(axis=1)[:, None]
    noise[raw.ch_names.index("EOG 061")] = speech(20, 0, 300.0)
    mne.io.RawArray(noise, raw.info, verbose="error").save(tmp_path / "a_raw.fif", verbose="error")
    (trial,) = rd.read_trials(tmp_path / "a_raw.fif", speech_channel="EOG 061")
    assert len(trial.ch_names) == 364
    assert set(raw.info["bads"]) & set(trial.ch_names) == set()

    training, _ = training_set([trial], "trf")
    data = training.prepare((1, 20))
    picked = raw.copy().load_data(verbose="error").pick(trial.ch_names)
    ours = run_stages(data.brain_stages[-1:], (picked.get_data().T * data.gains).astype("f4"))
    theirs = picked.apply_proj(verbose="error").get_data().T * data.gains
    np.testing.assert_allclose(ours, theirs, atol=1e-2, rtol=1e-4)
