"""Fitting `auto` to a source: which of its channels the run learns from."""

from pathlib import Path

import numpy as np

from rtdecode.align.aligner import Aligner
from rtdecode.decoding.events import ignore
from rtdecode.files import picking
from rtdecode.files.mne_trials import sensor_fields
from rtdecode.files.recording import Recording, Signal
from rtdecode.files.run_settings import channels_of_the_run
from rtdecode.models.auto import Auto, AutoTrainer
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.training.resampling import Sensors
from rtdecode.options.running import DecodingOptions
from rtdecode.sensors.layout import Layout
from rtdecode.speech.stimuli import Stimuli


def trainer_for(
    auto: Auto,
    layout: Layout,
    audio_layout: Layout | None,
    options: DecodingOptions,
    recording: Recording | None,
) -> AutoTrainer:
    """Return the trainer of the prior's channels or else of the brain's, as `train` picks them."""
    prior = auto.prior
    if prior is not None:
        known = prior.record.sensor_response
        assert known is not None
        sensors = Sensors(prior.ch_names, known.ch_types, known.positions, known.coils)
        return auto.trainer(sensors, layout.sfreq, None)

    picks = picks_for(auto, layout, audio_layout, options, recording)
    fields = sensor_fields(recording or _without_samples(layout), picks)
    sensors = Sensors(
        fields["ch_names"] and tuple(fields["ch_names"]),
        tuple(fields["ch_types"]),
        None if fields["positions"] is None else np.nan_to_num(fields["positions"]),
        fields["coils"],
    )
    return auto.trainer(sensors, layout.sfreq, fields["projections"])


def picks_for(
    auto: Auto,
    layout: Layout,
    audio_layout: Layout | None,
    options: DecodingOptions,
    recording: Recording | None,
) -> list[int]:
    """Return the channels to learn from. A recording of `auto` has those of its run."""
    recording = recording or _without_samples(layout)
    rate = min(DEFAULT_RATE, layout.sfreq)
    reserved = Aligner(layout, audio_layout, options, Stimuli({}), {}, rate, ignore).reserved
    picks = auto.picks if auto.picks or auto.exclude else channels_of_the_run(recording)
    left_out = picking.left_out(recording, reserved, picks, auto.exclude)
    return [index for index in range(layout.n_channels) if index not in left_out]


def _without_samples(layout: Layout) -> Recording:
    return Recording(Path(layout.name), Signal(layout, np.zeros((0, layout.n_channels))))
