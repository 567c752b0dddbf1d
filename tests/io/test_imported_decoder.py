"""Decoders that were fitted elsewhere. tests/methods/test_contract.py has one too."""

import builtins
import os
import zipfile
from dataclasses import replace

import numpy as np
import onnx
import pytest
from mne.decoding import ReceptiveField
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from sklearn.linear_model import Ridge

import networks
import rtdecode as rd
from helpers import (
    NAMES,
    assert_same_decisions,
    command,
    finish,
    free_port,
    of,
    read_log,
    speech,
    toy_brain,
    toy_trials,
)
from networks import CONTEXT, RATE, save_graph, sequence_network, window_network
from rtdecode.dsp.iir import Sections
from rtdecode.dsp.network import libraries
from rtdecode.dsp.stage import run_stages

TRIALS = toy_trials(6, 20, strength=2, sfreq=RATE)
FITTED, UNSEEN, TESTED = TRIALS[:2], TRIALS[2:4], TRIALS[4:]
SCALE, WEIGHTS = networks.ridge_weights(FITTED)
OPTIONS = networks.options(SCALE)
AHEAD = (CONTEXT - 1) / RATE


@pytest.fixture
def path(tmp_path):
    return tmp_path / "toy.onnx"


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    path = sequence_network(tmp_path_factory.mktemp("onnx") / "toy.onnx", WEIGHTS)
    return rd.import_decoder(path, UNSEEN, **OPTIONS)


@pytest.mark.parametrize("estimator", [1e-9, Ridge(1e-9)])
@pytest.mark.parametrize(("tmin", "n_outputs"), [(-0.25, 1), (-0.2, 2)])
def test_a_receptive_field_gives_mnes_own_prediction(estimator, tmin, n_outputs):
    def heard(trial):
        return np.column_stack([trial.speech, np.sqrt(trial.speech)][:n_outputs])

    field = ReceptiveField(tmin, 0.05, RATE, estimator=estimator).fit(
        FITTED[0].brain, heard(FITTED[0])
    )
    model = rd.import_decoder(field, [replace(trial, speech=heard(trial)) for trial in UNSEEN])
    ours = model.predict(TESTED[0].brain).reshape(-1, n_outputs)
    theirs = field.predict(TESTED[0].brain)
    assert np.corrcoef(ours[:, -1], theirs[:, -1])[0, 1] > 0.99
    np.testing.assert_allclose(ours[4:-16], theirs[4:-16], atol=1e-3)  # MNE pads in several ways
    assert model.quality["accuracy"] > 0.7 > 0.3 > model.quality["control"]


def test_a_forward_or_unfitted_field_is_refused():
    field = ReceptiveField(0, 0.2, RATE, estimator=1.0)
    with pytest.raises(rd.InputError, match="not been fitted"):
        rd.import_decoder(field, UNSEEN)
    with pytest.raises(rd.InputError, match="seems to be a forward model"):
        rd.import_decoder(field.fit(FITTED[0].speech[:, None], FITTED[0].brain), UNSEEN)


@pytest.mark.parametrize(
    ("build", "stated"),
    [
        (lambda path: window_network(path, WEIGHTS), AHEAD),
        (lambda path: window_network(path, WEIGHTS, batch=5), AHEAD),
        (lambda path: sequence_network(path, WEIGHTS), None),
        (lambda path: sequence_network(path, WEIGHTS, length=64), 0.5),
        (lambda path: sequence_network(path, WEIGHTS, pads=(0, 0)), AHEAD),
        (lambda path: sequence_network(path, WEIGHTS, pads=(CONTEXT - 1, 0)), AHEAD),
    ],
    ids=["window", "five at a time", "sequence", "of fixed length", "unpadded", "trailing"],
)
def test_every_form_of_one_network_gives_its_output(path, build, stated):
    model = rd.import_decoder(build(path), UNSEEN, look_ahead=stated, **OPTIONS)
    assert model.settings["look_ahead"] == pytest.approx(AHEAD, abs=1e-3)
    brain = TESTED[0].brain
    windows = sliding_window_view(networks.filtered(brain[1:], RATE) * SCALE, CONTEXT, axis=0)
    expected = np.tanh(np.einsum("tcs,sc->t", windows, WEIGHTS))
    # A run begins with its second sample, and needs a whole window.
    ours = model.predict(brain)[1:][: len(expected)]
    np.testing.assert_allclose(ours[64:], expected[64:], atol=1e-4)


def test_the_filter_is_scipys_and_starts_afresh_after_a_hole():
    sos = signal.ellip(4, 1, 40, 0.3, output="sos")
    x = np.random.default_rng(0).normal(5, 1, 200)
    x[100] = np.nan
    ours = run_stages([Sections(sos)], x[:, None])[:, 0]
    for part in (slice(100), slice(101, None)):
        theirs, _ = signal.sosfilt(sos, x[part], zi=signal.sosfilt_zi(sos) * x[part][0])
        np.testing.assert_allclose(ours[part], theirs, atol=1e-5)


def test_a_look_ahead_that_is_missing_or_wrong_is_told(path):
    window_network(path, WEIGHTS)
    with pytest.warns(UserWarning, match=f"fits the speech best {AHEAD:.3f} s"):
        rd.import_decoder(path, UNSEEN, **OPTIONS)
    with pytest.warns(UserWarning) as caught:
        rd.import_decoder(path, UNSEEN, look_ahead=0, **OPTIONS)
    assert f"better with a look-ahead of {AHEAD:.3f} s" in str(caught[0].message)


def test_a_network_that_looks_further_ahead_is_refused(path):
    with pytest.raises(rd.InputError, match=r"not causal within .* 0.094 s.*0.234 s ahead"):
        rd.import_decoder(sequence_network(path, WEIGHTS), UNSEEN, look_ahead=0.1, **OPTIONS)
    centring = [("ReduceMean", ["x"], "a", {"axes": [2]}), ("Sub", ["x", "a"], "z", {})]
    with pytest.raises(rd.InputError, match="as far ahead as was tried"):
        rd.import_decoder(sequence_network(path, WEIGHTS, before=centring), UNSEEN, **OPTIONS)


def test_a_context_that_is_too_short_is_told(path):
    sequence_network(path, WEIGHTS, pads=(CONTEXT - 1, 0))
    with pytest.warns(UserWarning, match="A longer context would mend that"):
        rd.import_decoder(path, UNSEEN, context=0.18, look_ahead=AHEAD, **OPTIONS)


def test_a_network_in_training_mode_is_refused(path):
    noisy = [("RandomNormalLike", ["x"], "a", {}), ("Add", ["x", "a"], "z", {})]
    sequence_network(path, WEIGHTS, pads=(0, 0), length=CONTEXT, before=noisy)
    with pytest.raises(rd.InputError, match="training mode"):
        rd.import_decoder(path, UNSEEN, **OPTIONS)


def test_a_slow_network_is_told(path, monkeypatch):
    sequence_network(path, WEIGHTS)
    clock = iter(np.arange(0, 100, 0.2))  # so that a quarter of a second takes 0.2 s
    monkeypatch.setattr("rtdecode.io.importing.networks.time.thread_time", lambda: next(clock))
    with pytest.warns(UserWarning, match="takes 0.8 s for each second"):
        rd.import_decoder(path, UNSEEN, **OPTIONS)
    clock = iter(range(100))
    with pytest.raises(rd.InputError, match="cannot run live"):
        rd.import_decoder(path, UNSEEN, **OPTIONS)


def test_an_endless_network_is_broken_off(path, monkeypatch):
    types = onnx.TensorProto
    names = [("i", types.INT64), ("go", types.BOOL), ("v", types.FLOAT)]
    inputs = [
        onnx.helper.make_tensor_value_info(name, kind, None if name == "v" else [])
        for name, kind in names
    ]
    outputs = [
        onnx.helper.make_tensor_value_info(f"{name}2", kind, None) for name, kind in names[1:]
    ]
    nodes = [onnx.helper.make_node("Identity", [name], [f"{name}2"]) for name, _ in names[1:]]
    body = onnx.helper.make_graph(nodes, "body", inputs, outputs)
    loop = [("Loop", ["n", "yes", "x"], "y", {"body": body})]
    save_graph(path, loop, ["n", CONTEXT, 12], n=np.int64(1 << 60), yes=True)
    monkeypatch.setattr("rtdecode.dsp.network.PATIENCE", 0.2)
    with pytest.raises(rd.InputError, match=r"took over 0.2 s"):
        rd.import_decoder(path, UNSEEN)


def test_trials_that_were_filtered_at_zero_phase_are_told(path):
    sos = signal.butter(4, [1, 8], "bandpass", fs=RATE, output="sos")
    trials = [
        replace(trial, brain=signal.sosfiltfilt(sos, trial.brain, axis=0)) for trial in UNSEEN
    ]
    with pytest.warns(UserWarning, match="seem to be filtered"):
        rd.import_decoder(sequence_network(path, WEIGHTS), trials, **OPTIONS)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "Cannot read the network"),
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "damaged, or is no ONNX"),
        (lambda path: path.write_bytes(b""), "cannot load the network"),
        (lambda path: path.open("r+b").truncate(300 << 20), "over the limit of 256 MiB"),
        (lambda path: window_network(path, WEIGHTS[:, :5]), "must be windows × samples × 12"),
        (lambda path: window_network(path, WEIGHTS[:12]), "either axis could be the channels"),
    ],
)
def test_a_bad_network_is_named(path, spoil, cause):
    spoil(window_network(path, WEIGHTS))
    with pytest.raises(rd.InputError, match=cause):
        rd.import_decoder(path, UNSEEN)


def test_weights_beside_a_network_are_taken_in_and_a_model_file_can_name_none(path, tmp_path):
    beside = {"save_as_external_data": True, "location": "toy.data", "size_threshold": 0}
    onnx.save(onnx.load(sequence_network(path, WEIGHTS)), path, **beside)
    rd.import_decoder(path, UNSEEN, **OPTIONS).save(tmp_path / "toy.rtd")
    (tmp_path / "toy.data").unlink()
    assert rd.load_model(tmp_path / "toy.rtd").predict(TESTED[0]).any()

    with (
        zipfile.ZipFile(tmp_path / "toy.rtd") as ours,
        zipfile.ZipFile(tmp_path / "x.rtd", "w") as x,
    ):
        for name in ours.namelist():
            x.writestr(name, path.read_bytes() if name.endswith(".onnx") else ours.read(name))
    with pytest.raises(rd.InputError, match="refers to another file"):
        rd.load_model(tmp_path / "x.rtd").predict(TESTED[0])


def test_it_is_evaluated_beside_a_method_on_the_same_windows(imported):
    backwards = [replace(each, brain=each.brain[:, ::-1], ch_names=NAMES[::-1]) for each in TESTED]
    evaluation = rd.evaluate(
        backwards, ["matched", imported], windows=[2], candidates=[5], progress=False
    )
    ours, theirs = evaluation.rows
    assert (theirs["method"], theirs["tests"]) == ("onnx", ours["tests"])
    assert theirs["accuracy"] > 0.8 > 0.5 > theirs["reversed"]
    assert evaluation.trials[-1]["tracking"] > evaluation.trials[-1]["noise_floor"]


def test_a_model_is_not_evaluated_on_what_it_was_trained_on(model):
    with pytest.raises(rd.InputError, match="was also trained on"):
        rd.evaluate(toy_trials(), model, progress=False)


def test_the_commands_take_it(imported, take_path, speech_folder, tmp_path):
    imported.save(tmp_path / "toy.rtd")
    given = take_path, "--candidates", speech_folder, "--jsonl", "log.jsonl"
    command("decode", "toy.rtd", *given, cwd=tmp_path)
    assert [end["best"] for end in of("end", read_log(tmp_path / "log.jsonl"))] == list("bdac")
    given = take_path, "--speech", speech_folder, "--method", "trf,toy.rtd", "--report", "r.html"
    assert "Method onnx" in command("evaluate", *given, cwd=tmp_path)
    assert "fitted beforehand" in (tmp_path / "r.html").read_text("utf-8")
    assert "look_ahead 0.2344" in command("inspect", "toy.rtd", "--plot", cwd=tmp_path)


def test_it_runs_live_as_it_decodes(imported, take_path, speech_folder, launch, name, tmp_path):
    imported.save(tmp_path / "toy.rtd")
    launch("replay", take_path, "--name", name, "--speed", 4)
    streams = "--stream", name, "--markers", f"{name}-markers", "--wait", 90, "--web", free_port()
    outputs = "--jsonl", "log.jsonl", "--record", "run.xdf"
    finish(
        launch("run", "toy.rtd", "--candidates", speech_folder, *streams, *outputs, cwd=tmp_path)
    )
    log = read_log(tmp_path / "log.jsonl")
    assert [end["best"] for end in of("end", log)] == list("bdac")
    assert_same_decisions(log, rd.decode(imported, tmp_path / "run.xdf"))


def test_a_dead_channel_is_told_and_filled_in(imported):
    heard = {name: speech(20, seed, RATE) for seed, name in enumerate("ab", 70)}
    brain = toy_brain(heard["b"], strength=2, sfreq=RATE)
    brain[200:, 3] = 0
    events = []
    made = rd.Decoder(imported, heard, on_event=events.append).push(brain)
    assert [(event.name, event.state) for event in of("channel", events)] == [("F4", "flat")]
    assert (made[-1].best, made[-1].coverage) == ("b", 1)


def test_a_later_change_of_unit_leaves_the_earlier_output_alone(imported):
    brain = TESTED[0].brain
    changed = np.vstack([brain, 1000 * TESTED[1].brain])
    np.testing.assert_allclose(
        imported.predict(changed)[:1200], imported.predict(brain)[:1200], atol=1e-5
    )


def test_offsets_leave_no_mark_at_the_end_of_a_prediction(imported):
    brain = TESTED[0].brain
    with_offsets = imported.predict(brain + np.linspace(-0.03, 0.03, 12))
    np.testing.assert_allclose(with_offsets, imported.predict(brain), atol=1e-3)


def test_an_opset_that_is_too_new_is_named_without_the_runtimes_source(path):
    graph = onnx.load(window_network(path, WEIGHTS))
    graph.opset_import[0].version = 99
    onnx.save(graph, path)
    with pytest.raises(rd.InputError, match="Opset 99") as caught:
        rd.import_decoder(path, UNSEEN, look_ahead=AHEAD, **OPTIONS)
    assert "::" not in str(caught.value)


def test_a_field_whose_lags_have_the_wrong_sign_is_told():
    field = ReceptiveField(0, 0.25, RATE, estimator=1.0).fit(FITTED[0].brain, FITTED[0].speech)
    with pytest.warns(UserWarning) as caught:
        rd.import_decoder(field, UNSEEN)
    assert "no signal from after the speech" in str(caught[0].message)


@pytest.mark.parametrize("seconds", [-0.25, np.nan, np.inf, "0.25", 250])
def test_a_look_ahead_that_cannot_be_is_refused(path, seconds):
    with pytest.raises(rd.InputError, match=r"look.ahead"):
        rd.import_decoder(window_network(path, WEIGHTS), UNSEEN, look_ahead=seconds, **OPTIONS)


def test_an_endless_context_is_refused(path):
    with pytest.raises(rd.InputError, match="context must be a number"):
        rd.import_decoder(sequence_network(path, WEIGHTS), UNSEEN, context=np.inf, **OPTIONS)


def test_telemetry_is_turned_off_before_onnxruntime_is_imported(monkeypatch):
    at_import = []
    real_import = builtins.__import__

    def watching_import(name, *arguments, **options):
        if name == "onnxruntime":
            at_import.append(os.environ.get("ORT_DISABLE_TELEMETRY"))
        return real_import(name, *arguments, **options)

    libraries()  # the real import happens here, with the variable that conftest has set
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "0")
    monkeypatch.setattr(builtins, "__import__", watching_import)
    libraries()
    assert at_import == ["1"]


def linear_network(path, last="Identity", n_windows=None):
    nodes = [("Flatten", ["x"], "f", {}), ("MatMul", ["f", "w"], "m", {}), (last, ["m"], "y", {})]
    shape = [n_windows, networks.CONTEXT, 12]
    return networks.save_graph(path, nodes, shape, w=WEIGHTS.reshape(-1, 1))


def test_a_network_may_look_ahead_by_most_of_its_window(path):
    taps = WEIGHTS.T[None]  # outputs × channels × the samples from its own on
    nodes = [("Conv", ["x", "w"], "y", {"pads": [0, networks.CONTEXT - 1]})]
    networks.save_graph(path, nodes, [1, 12, 20], w=taps)
    short = rd.import_decoder(path, UNSEEN, look_ahead=AHEAD, **OPTIONS)
    whole = rd.import_decoder(linear_network(path), UNSEEN, look_ahead=AHEAD, **OPTIONS)
    brain = UNSEEN[0].brain
    filled = slice(20, None)  # once both windows are
    np.testing.assert_allclose(
        short.predict(brain)[filled], whole.predict(brain)[filled], atol=1e-3
    )


@pytest.mark.parametrize("n_windows", [1, None])
def test_a_squeezed_output_is_that_of_the_window(path, n_windows):
    linear_network(path, "Squeeze", n_windows)
    squeezed = rd.import_decoder(path, UNSEEN, look_ahead=AHEAD, **OPTIONS)
    plain = rd.import_decoder(linear_network(path), UNSEEN, look_ahead=AHEAD, **OPTIONS)
    brain = UNSEEN[0].brain
    np.testing.assert_allclose(squeezed.predict(brain), plain.predict(brain), atol=1e-3)


@pytest.mark.parametrize("shape", [[1, 12, 32], ["n", 12, "t"]])
def test_a_squeezed_convolution_without_padding_keeps_its_time_axis(path, shape):
    nodes = [("Conv", ["x", "w"], "m", {}), ("Squeeze", ["m"], "y", {})]
    networks.save_graph(path, nodes, shape, w=WEIGHTS.T[None])
    squeezed = rd.import_decoder(path, UNSEEN, look_ahead=AHEAD, **OPTIONS)
    plain = rd.import_decoder(linear_network(path), UNSEEN, look_ahead=AHEAD, **OPTIONS)
    brain = UNSEEN[0].brain
    np.testing.assert_allclose(squeezed.predict(brain)[32:], plain.predict(brain)[32:], atol=1e-3)


def test_a_network_in_half_precision_is_refused_for_that(path):
    graph = onnx.load(networks.save_graph(path, [("Identity", ["x"], "y", {})], [1, 16, 12]))
    for end in (graph.graph.input[0], graph.graph.output[0]):
        end.type.tensor_type.elem_type = onnx.TensorProto.FLOAT16
    onnx.save(graph, path)
    with pytest.raises(rd.InputError, match=r"float16.*must be float32"):
        rd.import_decoder(path, UNSEEN, look_ahead=AHEAD, **OPTIONS)
