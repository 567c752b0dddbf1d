"""CND as the public data sets have it."""

import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

import rtdecode as rd
from helpers import NAMES, SFREQ, speech, toy_brain

HEARD = [speech(10, seed) for seed in range(3)]
BRAINS = [toy_brain(envelope, seed) for seed, envelope in enumerate(HEARD)]
EMPTY = np.zeros((0, 0))


def cells(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(array.shape):
        array[row, column] = rows[row][column]
    return array


@pytest.fixture(params=["5", "7.3"])
def read(request, tmp_path):
    def save_and_read(eeg=(), stim=(), **options):
        files = {
            "pre_dataSub1.mat": {"eeg": {"data": cells(BRAINS), "fs": SFREQ, **dict(eeg)}},
            "dataStim.mat": {
                "stim": {
                    "data": cells([envelope[:, None] for envelope in HEARD]),
                    "fs": SFREQ,
                    "names": cells(["envelope"]),
                    **dict(stim),
                }
            },
        }
        for name, contents in files.items():
            path = tmp_path / name
            path.unlink(missing_ok=True)
            if request.param == "5":
                savemat(path, contents)
            else:
                hdf5storage.savemat(str(path), contents, store_python_metadata=False)
        return rd.read_trials(tmp_path / "pre_dataSub1.mat", **options)

    return save_and_read


def assert_aligned(trials, numbers=(0, 1, 2)):
    for trial, number in zip(trials, numbers, strict=True):
        n_samples = min(trial.brain.shape[0], len(HEARD[number]))
        assert n_samples > 2480
        np.testing.assert_array_equal(trial.brain[:n_samples], BRAINS[number][:n_samples])
        assert np.corrcoef(trial.speech[:n_samples], HEARD[number][:n_samples])[0, 1] > 0.99


def test_padding_is_cut_off_once(read):
    cut = {"paddingStartSample": 250.0, "processingPipeline": cells(["LPF", "PaddingRemoval"])}
    assert_aligned(read(cut))
    padded = cells([np.pad(brain, [(250, 0), (0, 0)]) for brain in BRAINS])
    assert_aligned(read(cut | {"data": padded, "processingPipeline": cells(["LPF", "HPF"])}))


def test_a_rejected_trial_is_skipped_with_its_stimulus(read):
    trials = read({"data": cells([BRAINS[0], EMPTY, BRAINS[2]])})
    assert_aligned(trials, (0, 2))
    assert trials.input_summary.notes == ["1 of its 3 trials are empty."]
    with pytest.warns(UserWarning, match="1 of the 3 trials .* no stimulus"):
        assert_aligned(read(stim={"data": cells([EMPTY, *HEARD[1:]])}), (1, 2))


def test_a_slower_feature_that_is_a_sample_short(read):
    slower = cells([speech(10, seed, 50.0)[:-1, None] for seed in range(3)])
    assert_aligned(read(stim={"data": slower, "fs": 50.0, "condNames": cells(["a", "b"])}))
    with pytest.warns(UserWarning, match=r"lasts 10\.0 s, and its stimulus .* 2\.0 s"):
        read(stim={"data": slower})


def test_the_captions_of_a_layout_are_no_channels(read):
    labels = np.array([[(name,) for name in [*NAMES, "COMNT", "SCALE"]]], [("labels", object)])
    assert read({"chanlocs": labels})[0].ch_names == tuple(NAMES)


def test_features_whose_names_cannot_be_read_go_by_number(read):
    # What is left of a MATLAB string object, without MATLAB.
    stim = {"data": cells([e[::-1] for e in HEARD], HEARD), "names": np.arange(6, dtype=np.uint32)}
    assert_aligned(read(stim=stim, feature="2"))
    with pytest.warns(UserWarning, match='Choose among "1", "2" with --feature'):
        read(stim=stim)


def test_stimuli_may_be_named_by_text(read):
    offered = dict(zip("xyz", HEARD, strict=True))
    assert_aligned(read(stim={"stimIdxs": cells(list("xyz"))}, speech=offered))
