"""Files of every format version that was ever released. Each must open, whole, for ever."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import pyxdf
import soundfile

import rtdecode as rd
from helpers import assert_same_decisions, decisions, of, read_log, scores
from rtdecode.decoding.candidates import Candidates
from rtdecode.evaluation.outcome import listener_summary
from rtdecode.evaluation.resume import load_result
from rtdecode.evaluation.summary import evaluation_lines
from rtdecode.models.file import PARTS
from rtdecode.models.summary import model_lines
from rtdecode.speech.own import read_file
from rtdecode_sim import babble, sentences

DATA = Path(__file__).parent / "data"
OFFERED = {path.stem: path for path in list(sentences().values())[:3]}
EXPECTED = {
    name: expected
    for path in sorted(DATA.glob("scores-v*.json"))
    for name, expected in json.loads(path.read_text("utf-8")).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_model_gives_the_scores_that_it_gave(name):
    made = decisions(rd.load_model(DATA / name), OFFERED, np.load(DATA / "signal.npy"), hop=1.5)
    assert scores(made) == pytest.approx(np.array(EXPECTED[name]["scores"]), abs=1e-3)
    assert [d.none for d in made] == pytest.approx(EXPECTED[name]["none"], abs=1e-3)


def test_the_stored_models_have_every_part_of_the_format():
    texts = "".join(zipfile.ZipFile(DATA / name).read("model.json").decode() for name in EXPECTED)
    assert [kind for kind in PARTS if f'"kind": "{kind}"' not in texts] == []


def test_what_version_2_added_to_a_model_is_read():
    model = rd.load_model(DATA / "mixture-cca-v2.rtd")
    assert model.descriptors[0].takes_nearest
    assert model.rule.needs_majority
    assert model.record.sensor_response.floor.shape == rd.channel_fits(model).r.shape == (4,)
    assert next(model_lines(model)).startswith("Verdict")


def test_a_stored_model_remembers_allows_for_its_delay_and_predicts():
    model = rd.load_model(DATA / "remembering-v2.rtd")
    assert len(Candidates(model, OFFERED).remembered) == 3
    assert model.lag < 0
    assert model.predict(np.load(DATA / "signal.npy")).std() > 0


def test_a_model_of_version_1_is_shown_with_no_verdict_and_no_peaks():
    model = rd.load_model(DATA / "matched-v1.rtd")
    assert next(model_lines(model)).startswith("Quality")
    texts = [text.get_text() for axes in rd.plots.response(model).axes for text in axes.texts]
    assert texts == ["No noise floor was stored"]


def test_a_recording_decodes_to_its_log():
    log = read_log(DATA / "log-v1.jsonl")
    events = rd.decode(rd.load_model(DATA / "matched-v1.rtd"), DATA / "recording-v1.xdf", OFFERED)
    assert_same_decisions(events, log, 1e-3)
    for kind in ("onset", "gap", "marker", "decision", "end"):
        assert of(kind, log)[0].keys() <= of(kind, events)[0].to_dict().keys()


def test_an_evaluation_and_a_listeners_result_open(tmp_path):
    stored = json.loads((DATA / "evaluation-v1.json").read_text("utf-8"))
    evaluation = rd.Evaluation(stored["results"], stored["settings"], stored["failures"])
    evaluation.save_report(tmp_path / "report.html")
    assert any(line.startswith("Candidates  Window") for line in evaluation_lines(evaluation))
    (outcome,) = load_result(DATA / "listener-v1.json").outcomes
    summary = listener_summary(outcome)
    (expected,) = stored["results"]
    for key in ("tests", "accuracy", "reversed", "mismatched"):
        assert summary["accuracy"][0][key] == expected["accuracy"][0][key]
    for key in ("seconds", "early", "score_matrix", "fitted"):
        assert summary[key] == expected[key]
    assert summary["calibration"]["error"] == pytest.approx(expected["calibration"]["error"])


def test_a_recording_with_short_holes_decodes_to_the_events_in_it():
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(DATA / "recording-v2.xdf")[0]}
    log = [json.loads(line) for (line,) in streams["rtdecode-events"]["time_series"]]
    events = rd.decode(rd.load_model(DATA / "matched-v1.rtd"), DATA / "recording-v2.xdf", OFFERED)
    assert_same_decisions(events, log, 1e-3)
    bridged = [event.to_dict() for event in of("bridged", events)]
    assert bridged != []
    assert bridged == of("bridged", log)


def test_a_model_of_version_3_keeps_its_coils():
    evoked = rd.load_model(DATA / "coils-v3.rtd").response()
    assert {channel["coil_type"] for channel in evoked.info["chs"]} == {6001}  # KIT's gradiometer


def test_a_recording_of_version_3_decodes_to_the_events_in_it():
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(DATA / "recording-v3.xdf")[0]}
    log = [json.loads(line) for (line,) in streams["rtdecode-events"]["time_series"]]
    events = rd.decode(rd.load_model(DATA / "matched-v1.rtd"), DATA / "recording-v3.xdf", OFFERED)
    assert_same_decisions(events, log, 1e-3)


def test_a_listeners_result_of_version_2_gives_its_figures():
    (outcome,) = load_result(DATA / "listener-v2.json").outcomes
    (row,) = listener_summary(outcome)["accuracy"]
    assert (row["tests"], row["accuracy"], row["reversed"]) == pytest.approx(
        (3, 0.9417, 0.4083), abs=1e-4
    )


def test_a_feature_file_gives_its_values_and_rate(tmp_path):
    soundfile.write(tmp_path / "story.wav", np.zeros(16000), 16000)
    shutil.copy(DATA / "features-v1.npz", tmp_path / "story_ramp.npz")
    features = read_file(tmp_path / "story.wav", "file:ramp", width=2)
    assert features.sfreq == 20
    np.testing.assert_array_equal(features.values, np.arange(40).reshape(20, 2))


def test_a_feature_file_of_a_later_version_is_refused(tmp_path):
    soundfile.write(tmp_path / "story.wav", np.zeros(16000), 16000)
    rd.Features(np.ones((20, 2)), 20).save(tmp_path / "story_ramp.npz")
    stored = dict(np.load(tmp_path / "story_ramp.npz"))
    assert stored["version"] == 1
    np.savez(tmp_path / "story_ramp.npz", **stored | {"version": 2})
    with pytest.raises(rd.InputError, match="newer format"):
        read_file(tmp_path / "story.wav", "file:ramp", width=2)


def test_a_recording_of_version_4_has_its_scripted_trials_and_their_speech():
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(DATA / "recording-v4.xdf")[0]}
    log = [json.loads(line) for (line,) in streams["rtdecode-events"]["time_series"]]
    events = rd.decode(rd.load_model(DATA / "matched-v1.rtd"), DATA / "recording-v4.xdf")
    assert_same_decisions(events, log, 1e-3)
    assert [event.to_dict() for event in of("onset", events)] == of("onset", log)
    assert [end.time for end in of("end", events)] == [end["time"] for end in of("end", log)]


def test_an_earlier_releases_auto_run_opens_whole_and_its_replay_may_differ():
    path = DATA / "auto-v3.xdf"
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(path)[0]}
    log = [json.loads(line) for (line,) in streams["rtdecode-events"]["time_series"]]
    assert rd.read_raw(path).n_times == len(streams["toy"]["time_stamps"])
    events = rd.decode("auto", path, {name: babble(6, 64.0, n) for n, name in enumerate("abc")})
    assert "its replay may differ" in of("warning", events)[0].message
    assert [end.heard for end in of("end", events)] == [end["heard"] for end in of("end", log)]
