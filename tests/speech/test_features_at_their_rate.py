"""The user's features at their own rate, in memory and in files, and wide groups of them."""

import zipfile

import numpy as np
import pytest
import soundfile
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

import rtdecode as rd
from helpers import (
    NAMES,
    SFREQ,
    answers,
    command,
    decisions,
    of,
    speech,
    toy_brain,
    toy_raw,
    training_set,
    waveform,
)
from rtdecode.methods.matched.wide import MatchedWide
from rtdecode.speech.columns import feature_columns
from rtdecode.speech.descriptors import make_descriptor
from rtdecode.training.cross_validation import cross_validation_of

pytestmark = pytest.mark.slow  # these fit at length

RATE = 50.0
OTHER_PATTERN = np.random.default_rng(1).standard_normal((2, 12))


def layer(envelope, seed, width=24):
    """Return noise at RATE, whose column 5 is this envelope of the signal's rate."""
    heard = np.sqrt(envelope[:: round(SFREQ / RATE)])
    values = gaussian_filter1d(np.random.default_rng(seed).normal(size=(len(heard), width)), 1, 0)
    values[:, 5] = heard
    return values.astype(np.float32)


def listening(seed, seconds=30, of_layer=1.0):
    """A brain that follows the sound and, apart from it, something that only the layer has."""
    sound, hidden = speech(seconds, seed), speech(seconds, 100 + seed)
    more = toy_brain(hidden, seed, of_layer, pattern=OTHER_PATTERN) - toy_brain(hidden, seed, 0)
    features = rd.Features(layer(hidden, seed), RATE, speech=sound[::5])
    return rd.Trial(toy_brain(sound, seed, 0.4) + more, features, SFREQ, NAMES)


@pytest.fixture(scope="module")
def wide_model():
    return rd.train([listening(seed) for seed in range(2)])


def test_features_are_resampled_in_step_as_scipy_does_it():
    values = gaussian_filter1d(np.random.default_rng(0).normal(size=(500, 40)), 3, axis=0)
    features = rd.Features(values, RATE)
    own = make_descriptor("own", [features], None, None)
    ours = feature_columns(features, [own], 1000.0, 64.0, "")[:, 1:]
    np.testing.assert_allclose(ours[20:-20], resample_poly(values, 32, 25)[20:-20], atol=0.02)


def test_a_wide_group_joins_the_usual_features_and_its_worth_is_told(wide_model, tmp_path):
    assert wide_model.settings["features"][-2:] == ("onsets 500", "own")
    assert wide_model.settings["adds"]["own"] > 0.5
    assert "evidence falls by" in wide_model._repr_html_()
    wide_model.save(tmp_path / "wide.rtd")
    new = listening(7, 10)
    other = listening(8, 10).speech
    same_sound = rd.Features(other.values, RATE, speech=new.speech.speech)
    offered = {"same sound": same_sound, "heard": new.speech}
    made = decisions(rd.load_model(tmp_path / "wide.rtd"), offered, new.brain)
    assert made[-1].probabilities[1] > 0.99


def test_a_group_that_the_brain_ignores_is_left_out_and_costs_nothing():
    trials = [listening(seed, of_layer=0) for seed in range(2)]
    with_it, without = rd.train(trials), rd.train(trials, features="usual")
    assert with_it.settings["groups"]["own"]["n_directions"] == 0
    assert with_it.quality["accuracy"] == pytest.approx(without.quality["accuracy"], abs=0.02)


def test_one_weak_column_is_not_lost_among_hundreds_that_say_nothing():
    story = speech(120, 0)
    brain = toy_brain(story, 0, 0.4)
    values = layer(story, 0, width=300)
    among, alone = (
        rd.train([rd.Trial(brain, rd.Features(columns, RATE), SFREQ, NAMES)], features="own")
        for columns in (values, values[:, [5]])
    )
    assert among.quality["correlation"] > 0.9 * alone.quality["correlation"]


def test_a_folds_readout_owes_nothing_to_that_folds_brain():
    """Turn the signal over within the first fold. Only the others' speech filters may change."""

    def speech_variates(sign):
        training, options = training_set([listening(0, 40)], "matched")
        method = MatchedWide(options)
        data = method.prepare(training)
        data.brain[data.fold_numbers == 0] *= sign
        held_out = cross_validation_of(method, data, training.progress).held_out()
        return [fold.v for fold in held_out.values()]

    before, after = speech_variates(1), speech_variates(-1)
    np.testing.assert_allclose(after[0], before[0], atol=1e-4)
    assert not np.array_equal(after[1], before[1])


def test_another_method_keeps_its_narrow_features_beside_a_wide_group():
    trials = [listening(seed, of_layer=0) for seed in range(4)]
    beside, alone = (
        rd.train(trials, "cca", features=names) for names in (["usual", "own"], "usual")
    )
    assert beside.quality["correlation"] > 0.6 * alone.quality["correlation"]


def test_a_recordings_trials_keep_features_at_their_own_rate(speech):
    offered = {
        name: rd.Features(layer(speech[name], seed), RATE) for seed, name in enumerate("abcd")
    }
    raw = toy_raw([(name, speech[name]) for name in "abcd"])
    trials = rd.read_trials(raw, offered, onset_delay=0.0021)  # which is between two samples
    assert all(trial.speech.source is offered[trial.marker] for trial in trials)
    events = rd.decode(rd.train(trials), toy_raw([("b", speech["b"])], seed=9), offered)
    assert answers(events) == "b"


def test_one_column_is_an_envelope(model, speech):
    offered = {name: rd.Features(envelope[::5], RATE) for name, envelope in speech.items()}
    assert decisions(model, offered, toy_brain(speech["c"]))[-1].best == "c"


@pytest.fixture
def folder(tmp_path, speech):
    folder = tmp_path / "stimuli"
    folder.mkdir()
    for seed, (name, envelope) in enumerate(speech.items()):
        soundfile.write(
            folder / f"{name}.wav", waveform(envelope / envelope.max(), SFREQ, 8000), 8000
        )
        rd.Features(layer(envelope, seed), RATE).save(folder / f"{name}_layer.npz")
    return folder


def test_a_study_uses_the_files_beside_its_audio(folder, take_path, speech):
    study = folder.parent / "study.toml"
    study.write_text('stimuli = "stimuli"\nset = ["features=usual,file:layer"]\n')
    said = command("train", take_path, "--study", study, "-o", folder.parent / "m.rtd")
    assert "Features  file:layer" in said
    raw = toy_raw([("c", speech["c"])], seed=3)
    events = rd.decode(rd.load_model(folder.parent / "m.rtd"), raw, study=study)
    assert (answers(events), of("warning", events)) == ("c", [])


def test_a_stretch_takes_its_own_part_of_the_file(folder):
    descriptor = make_descriptor("file:layer", [folder / "a.wav"], None, None)
    whole, part = (
        feature_columns(folder / name, [descriptor], SFREQ, RATE, "")
        for name in ("a.wav", "a.wav@2-5")
    )
    np.testing.assert_allclose(part[:, 1:], whole[100:250, 1:], atol=1e-6)


def claiming(path, shape):
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("values.npy", "w") as member:
            header = {"descr": "<f4", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(member, header)
        with archive.open("sfreq.npy", "w") as member:
            np.save(member, RATE)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "Cannot read the features"),
        (lambda path: path.write_bytes(path.read_bytes()[:999]), "is damaged"),
        (lambda path: np.savez(path, values=np.ones((400, 24))), 'has no "sfreq"'),
        (
            lambda path: np.savez(path, values=np.ones((400, 24)), sfreq=100),
            "last 4.00 s.*lasts 8.00",
        ),
        (lambda path: np.savez(path, values=np.ones((24, 400)), sfreq=50), "samples × features"),
        (lambda path: np.savez(path, values=np.ones((400, 9)), sfreq=50), "9 columns, but.*has 24"),
        (
            lambda path: np.savez(path, values=np.full((400, 24), np.nan), sfreq=50),
            "nan at sample 0",
        ),
        (lambda path: np.savez(path, values=np.full((400, 24), None), sfreq=50), "real numbers"),
        (lambda path: claiming(path, (400, 24)), "is damaged"),
        (lambda path: claiming(path, (10**10, 24)), "over the limit"),
        (lambda path: claiming(path, (400, 10**7)), "the limit is 4,096"),
    ],
)
def test_a_bad_file_is_refused_by_its_name(folder, spoil, cause):
    descriptor = make_descriptor("file:layer", [folder / "a.wav"], None, None)
    spoil(folder / "b_layer.npz")
    with pytest.raises(rd.InputError, match=cause) as caught:
        feature_columns(folder / "b.wav", [descriptor], SFREQ, 64.0, "")
    assert "b_layer.npz" in str(caught.value)


def test_a_wrong_length_or_width_in_memory_is_refused_by_name(wide_model, folder):
    with pytest.raises(rd.InputError, match=r"10.0 s of brain signal.*<Features: 20.0 s of 3"):
        rd.Trial(np.zeros((2500, 12)), rd.Features(np.ones((1000, 3)), RATE), SFREQ)
    with pytest.raises(rd.InputError, match=r'candidate "x" has the shape \(500, 3\).*× 24'):
        rd.Decoder(wide_model, {"x": rd.Features(np.ones((500, 3)), RATE)})
    with pytest.raises(rd.InputError, match=r"must be at 50 Hz too, lasts 50.00 s"):
        rd.Features(np.ones((500, 24)), RATE, speech=np.ones(2500))
    with pytest.raises(rd.InputError, match=r'candidate "x": its features last 10.00 s'):
        rd.Decoder(
            wide_model, {"x": rd.Features(np.ones((500, 24)), RATE, speech=folder / "a.wav")}
        )


def test_a_features_name_cannot_lead_to_another_folder():
    with pytest.raises(rd.InputError, match="There is no feature"):
        rd.train([listening(0, 10)], features="file:../x")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_response_seldom_passes_though_wide_features_fit_the_trained_speech_best():
    qualities = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        items = [gaussian_filter1d(rng.normal(size=(200, 300)), 2, axis=0) for _ in range(15)]
        trials = [rd.Trial(rng.normal(size=(288, 4)), rd.Features(x, RATE), 64.0) for x in items]
        qualities.append(rd.train(trials, folds=3).quality)
    assert sum(quality["p_value"] < 0.05 for quality in qualities) <= 3
    assert np.mean([quality["accuracy"] for quality in qualities]) < 0.14


def test_a_features_file_in_place_of_its_audio_is_told(folder):
    with pytest.raises(rd.InputError, match="Give the audio file beside it"):
        rd.train([rd.Trial(np.ones((2000, 12)), folder / "a_layer.npz", SFREQ)])
