"""Figures for a paper: maps as MNE draws them, units, colours, listeners and vector files."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import rtdecode as rd
from helpers import command, toy_raw, toy_trials
from rtdecode.evaluation.report import figures
from rtdecode_sim import Listener, babble

QUICK = {"windows": [2, 5], "candidates": [2], "folds": 3, "progress": False}


@pytest.fixture(scope="module")
def meg_trials():
    return [Listener("meg", 64.0, strength=4).trial(babble(40, 64.0))]


@pytest.fixture(scope="module")
def meg_model(meg_trials):
    return rd.train(meg_trials, folds=3)


def first_map(figure):
    """Return the milliseconds of the first map at a peak, and its image."""
    axes = next(axes for axes in figure.axes if axes.get_title().endswith(" ms"))
    return float(axes.get_title().split()[0]), axes.images[0]


@pytest.mark.parametrize(("ch_type", "unit"), [("grad", "fT/cm"), ("mag", "fT")])
def test_a_map_is_that_of_mne_in_its_unit(meg_model, ch_type, unit):
    figure = rd.plots.response(meg_model, ch_type=ch_type)
    milliseconds, ours = first_map(figure)
    evoked = meg_model.response()
    nearest = evoked.times[np.abs(evoked.times - milliseconds / 1000).argmin()]
    of_mne = evoked.plot_topomap(nearest, ch_type=ch_type, show=False)
    theirs = of_mne.axes[0].images[0]
    pyplot.close(of_mne)
    assert ours.get_extent() == pytest.approx(theirs.get_extent())
    expected = theirs.get_array().filled(0)
    assert ours.get_array().filled(0) == pytest.approx(expected, abs=1e-3 * expected.max())
    assert figure.axes[0].get_ylabel() == f"Response ({unit})"
    strongest, _ = evoked.get_peak(ch_type)
    assert f"strongest: {strongest}" in figure.axes[0].get_legend_handles_labels()[1]


def test_an_evaluation_shows_the_models_maps(meg_trials, meg_model):
    evaluation = rd.evaluate(meg_trials, **QUICK)
    stored, direct = (
        first_map(rd.plots.response(x, ch_type="grad"))[1] for x in (evaluation, meg_model)
    )
    assert stored.get_array().filled(0) == pytest.approx(direct.get_array().filled(0), abs=0.1)
    with pytest.raises(rd.InputError, match='no channels of the type "eeg", but "mag", "grad"'):
        rd.plots.response(evaluation, ch_type="eeg")


@pytest.mark.parametrize(("factor", "unit"), [(1, "µV"), (1e6, "signal's unit")])
def test_only_a_signal_in_volts_is_shown_in_microvolts(factor, unit):
    (trial,) = toy_trials(1, 40, 2.0, 64.0, ch_types=["eeg"] * 12)
    model = rd.train([replace(trial, brain=factor * trial.brain)], "trf")
    axes = rd.plots.response(model).axes[0]
    assert (axes.get_title(), axes.get_ylabel()) == (
        "Response of 12 EEG channels",
        f"Response ({unit})",
    )
    assert np.abs(axes.lines[0].get_ydata()).max() < 10


@pytest.fixture(scope="module")
def group():
    cohort = {}
    for n in range(3):
        trials = toy_trials(6, 12, 2.0, 64.0, n)
        cohort[f"p/{n}"] = [replace(t, metadata={"aid": k % 2}) for k, t in enumerate(trials)]
    return rd.evaluate(cohort, ["cca", "trf"], by="aid", **QUICK)


def colour_of(label, figure):
    (colour,) = {
        line.get_color()
        for axes in figure.axes
        for line in axes.lines
        if line.get_label().startswith(label)
    }
    return colour


def test_a_condition_has_one_colour_in_every_plot(group):
    alone = figures.of_levels(group, group.results[-1]).draw()
    plots = rd.plots.accuracy, rd.plots.calibration, rd.plots.decision_times, rd.plots.levels
    assert {colour_of("trf", plot(group)) for plot in plots} == {colour_of("trf", alone)}
    assert colour_of("cca", rd.plots.accuracy(group)) != colour_of("trf", alone)


def test_a_groups_plots_show_each_listener(group):
    def drawn_in(plot):
        return [list(line.get_ydata()) for line in plot(group).axes[0].lines]

    accuracies, tracking = drawn_in(rd.plots.accuracy), drawn_in(rd.plots.levels)
    for result in group.results:
        assert [row["accuracy"] for row in result["accuracy"]] in accuracies
        assert [level["tracking"] for level in result["by"]["levels"]] in tracking


def test_the_command_writes_vector_files_with_their_captions(speech_folder, speech, tmp_path):
    toy_raw(list(speech.items())).save(tmp_path / "a_raw.fif")
    evaluate = "evaluate", "a_raw.fif", "--speech", speech_folder, "--method", "trf"
    options = "--n-candidates", "2", "--figures", "out", "--figure-format", "svg"
    command(*evaluate, *options, cwd=tmp_path)
    accuracy = (tmp_path / "out" / "accuracy-2-candidates.svg").read_text(encoding="utf-8")
    assert ">Decision window (s)<" in accuracy
    assert "<image" not in accuracy
    captions = (tmp_path / "out" / "captions.txt").read_text(encoding="utf-8").splitlines()
    assert {line.split("\t")[0] for line in captions} == {
        path.name for path in tmp_path.glob("out/*.svg")
    }
