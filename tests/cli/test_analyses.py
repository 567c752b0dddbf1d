"""The group analysis and the comparison of decoders, from recordings on disk."""

import json

import mne
import numpy as np
import pytest

import rtdecode as rd
from helpers import command, promised, refusal, speech, toy_raw
from rtdecode_sim import Listener

SFREQ = 32.0


def test_compare_gives_what_python_gives(tmp_path):
    playlist = [("story", speech(60, 0, 64.0))]
    names = [f"p{seed}_raw.fif" for seed in range(3)]
    trials = []
    for seed, name in enumerate(names):
        toy_raw(playlist, seed=seed, sfreq=64.0).save(tmp_path / name, verbose="error")
        trials += rd.read_trials(tmp_path / name, speech_channel="speech", listener=name)
    flags = "--group", "--speech-channel", "speech", "--set", "n_components=2", "--set", "folds=3"
    rows = json.loads(command("compare", *names, *flags, "--json", cwd=tmp_path))
    expected = rd.reconstruction.compare(trials, n_components=2, folds=3)
    for row, wanted in zip(rows, expected, strict=True):
        assert row["r"] == pytest.approx(wanted["r"], abs=1e-4)
    by_model = {row["model"]: row for row in rows}
    assert by_model["mcca"]["r"]["compressed"] > 0.5
    assert by_model["shuffled"]["p"]["compressed"] < 0.001


@pytest.mark.slow
def test_group_finds_the_planted_response_and_writes_its_tables(tmp_path):
    arguments = []
    for seed in range(8):
        listener = Listener("meg", SFREQ, 3, seed, right=2.5)
        raw = listener.record([("story", speech(40, 1, SFREQ))])
        raw.save(tmp_path / f"p{seed}_raw.fif", verbose="error")
        inverse, mirror = listener.inverse_operator()
        mne.minimum_norm.write_inverse_operator(
            tmp_path / f"p{seed}-inv.fif", inverse, verbose="error"
        )
        arguments += [f"p{seed}_raw.fif", "--inverse", f"p{seed}-inv.fif"]
    flags = "--speech-channel", "speech", "--method", "forward-ridge", "--set", "lags=0,0.3"
    flags += "--permutations", "64", "--jobs", "1", "-o", "out"
    rows = [f"{source};{opposite}" for source, opposite in enumerate(mirror)]
    (tmp_path / "mirror.csv").write_text("\n".join(["Source;Opposite", *rows[::-1]]))
    flags += "--mirror", "mirror.csv", "--reach", "0.02"
    printed = command("group", *arguments, *flags, cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "out/envelope-response.csv", delimiter=",", names=True)
    peak = table[np.abs(table["mean"]).argmax()]
    significant = set(table["source"][table["p"] < 0.05])
    assert len(significant) > 0
    assert f"envelope response: p < 0.05 at {len(significant)} of 160 sources" in printed
    assert peak["x"] > 0.03
    assert 0.03 < peak["lag"] < 0.14
    sides, clusters = (
        np.genfromtxt(tmp_path / f"out/envelope-{name}.csv", delimiter=",", names=True)
        for name in ("left-less-right", "response-clusters")
    )
    assert list(table.dtype.names) == promised("columns")["group effect"]
    assert list(clusters.dtype.names) == promised("columns")["group components"]
    assert sides["mean"][sides["p"].argmin()] < 0
    assert sorted(clusters["source"]) == sorted(significant)
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert len(written) == 13
    assert {"held-out.csv", "held-out.png", "kernels.png"} <= written
    assert "one --inverse for each" in refusal("group", *arguments[:-2], *flags, cwd=tmp_path)
