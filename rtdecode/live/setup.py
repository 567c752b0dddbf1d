"""What a run decodes, prepared before its source is known, and the model that it starts with.

Preparing it first shows any fault in the candidates or the options before waiting for a stream.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from rtdecode.decoding.candidates import Candidates
from rtdecode.decoding.engine import Engine
from rtdecode.decoding.events import EventCallback, ignore
from rtdecode.decoding.position_filter import Recordings
from rtdecode.decoding.refitter import Refitter
from rtdecode.decoding.search import SearchEngine, searched_recordings
from rtdecode.decoding.speech_source import SpeechSource
from rtdecode.decoding.trial_engine import TrialEngine
from rtdecode.io.run_settings import channels_of_the_run
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.model import Model
from rtdecode.options.running import DecodingOptions
from rtdecode.signals import picking
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.mne_objects import sensor_fields
from rtdecode.signals.recording import Recording, Signal
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.own import Features
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.support.errors import InputError
from rtdecode.sync.aligner import Aligner
from rtdecode.sync.microphones import with_microphones
from rtdecode.training.auto import Auto, AutoTrainer, ModelOrAuto
from rtdecode.training.resampling import Sensors

SAME_RATE = 0.005  # 300 Hz is 300.3 Hz, as some programs round it


def trainer_for(
    auto: Auto,
    ch_info: ChannelInfo,
    audio_info: ChannelInfo | None,
    options: DecodingOptions,
    recording: Recording | None,
) -> AutoTrainer:
    """Return the trainer for `auto`: on the prior's channels, or else those that `train` picks."""
    prior = auto.prior
    if prior is not None:
        known = prior.record.sensor_response
        assert known is not None
        sensors = Sensors(prior.ch_names, known.ch_types, known.positions, known.coils)
        return auto.trainer(sensors, ch_info.sfreq, None)

    picks = picks_for(auto, ch_info, audio_info, options, recording)
    fields = sensor_fields(recording or _without_samples(ch_info), picks)
    sensors = Sensors(
        fields["ch_names"] and tuple(fields["ch_names"]),
        tuple(fields["ch_types"]),
        None if fields["positions"] is None else np.nan_to_num(fields["positions"]),
        fields["coils"],
    )
    return auto.trainer(sensors, ch_info.sfreq, fields["projections"])


def picks_for(
    auto: Auto,
    ch_info: ChannelInfo,
    audio_info: ChannelInfo | None,
    options: DecodingOptions,
    recording: Recording | None,
) -> list[int]:
    """Return the channels to learn from. For a recording of `auto`, those of its run."""
    recording = recording or _without_samples(ch_info)
    rate = min(DEFAULT_RATE, ch_info.sfreq)
    reserved = Aligner(ch_info, audio_info, options, Stimuli({}), {}, rate, ignore).reserved
    picks = auto.picks if auto.picks or auto.exclude else channels_of_the_run(recording)
    left_out = picking.left_out(recording, reserved, picks, auto.exclude)
    return [index for index in range(ch_info.n_channels) if index not in left_out]


def _without_samples(ch_info: ChannelInfo) -> Recording:
    return Recording(Path(ch_info.name), Signal(ch_info, np.zeros((0, ch_info.n_channels))))


@dataclass(frozen=True, eq=False)
class Setup:
    """A model, its options and its speech.

    Attributes
    ----------
    model : Model or Auto
    options : DecodingOptions
    stimuli : Stimuli or None
        The known speech. With none, each audio channel is a live talker.
    speech : SpeechSource, Recordings or None
        The known speech through the model's speech filter. None while there is no model yet, or
        if all the speech is live.
    warnings : tuple of str
        Emitted at the start of the run.
    is_scripted : bool
        Whether trials may bring their own options, so that the run needs no candidates.
    """

    model: ModelOrAuto
    options: DecodingOptions
    stimuli: Stimuli | None = None
    speech: SpeechSource | Recordings | None = None
    warnings: tuple[str, ...] = ()
    is_scripted: bool = False

    @classmethod
    def of(
        cls, model: ModelOrAuto, candidates: Offered | SpeechSource | None, options: DecodingOptions
    ) -> Self:
        """Read the candidates and, if there is a model, run its speech filter on them."""
        if isinstance(candidates, SpeechSource):
            return cls(model, options, speech=candidates)
        setup = cls(model, options)
        if candidates is not None or options.stimulus_table is not None:
            stimuli = read_stimuli(candidates, options.stimulus_table, options.audio_channels)
            setup = replace(setup, stimuli=stimuli)
        if not isinstance(model, Model):
            if options.search or options.track_delay:
                raise InputError(
                    "auto learns from trials and finds the sound's delay by itself, so it goes "
                    "with neither --search nor --track-delay."
                )
            return setup
        setup = setup.with_model(model)
        if setup.speech is not None:
            setup.engine(ignore)  # which refuses options that do not suit the model
        return setup

    @property
    def named_stimuli(self) -> Stimuli:
        """The speech that markers may name to start a trial."""
        return Stimuli({}) if self.stimuli is None or self.options.search else self.stimuli

    def with_model(self, model: Model) -> Self:
        """Return the setup for another model, with the known speech through its filter."""
        speech = self.speech
        if self.options.search:
            if not self.stimuli:
                raise InputError("A search needs the recordings to search, as the candidates.")
            speech = searched_recordings(model, self.stimuli, self.options)
        elif self.stimuli is not None and (self.stimuli or not self.stimuli.microphones):
            speech = Candidates(model, self.stimuli, at_once=self.options.attention)
        return replace(self, model=model, speech=speech)

    def for_source(
        self, ch_info: ChannelInfo, audio_info: ChannelInfo | None, recording: Recording | None
    ) -> tuple[Self, AutoTrainer | None]:
        """Adapt the setup to a source's microphones, channels and rate.

        Return it with the trainer for `auto`, or with None for a trained model.
        """
        setup = self
        has_sound = audio_info is not None or bool(self.options.audio_channels)
        if self.is_scripted and self.stimuli is None and self.speech is None and not has_sound:
            setup = replace(self, stimuli=Stimuli({}))
            if isinstance(self.model, Model):
                setup = setup.with_model(self.model)
        elif self.stimuli is not None and not self.options.search:
            found: list[str] = []
            of_sound = audio_info or ch_info
            options, stimuli = with_microphones(self.options, self.stimuli, of_sound, found.append)
            setup = replace(
                self, options=options, stimuli=stimuli, warnings=(*self.warnings, *found)
            )
        if not isinstance(self.model, Model):
            trainer = trainer_for(self.model, ch_info, audio_info, setup.options, recording)
            return setup.with_model(trainer.first), trainer

        trained_at = self.model.sfreq
        if abs(ch_info.sfreq / trained_at - 1) <= SAME_RATE:
            return setup, None
        setup = setup.with_model(self.model.at_sfreq(ch_info.sfreq, ch_info.what))
        offered = () if setup.stimuli is None else setup.stimuli.values()
        if not all(isinstance(speech, Features) or audio_of(speech) for speech in offered):
            setup = setup.with_warning(
                f"The candidates' envelopes are read at the signal's rate, {ch_info.sfreq:g} Hz, "
                f"though the model was trained at {trained_at:g} Hz. Audio files suit any rate."
            )
        return setup, None

    def with_warning(self, message: str) -> Self:
        return replace(self, warnings=(*self.warnings, message))

    def engine(
        self,
        emit: EventCallback,
        refitter: Refitter | None = None,
        trainer: AutoTrainer | None = None,
    ) -> Engine:
        """Return an engine that decodes this speech, and passes its events to `emit`."""
        assert isinstance(self.model, Model) and self.speech is not None
        options = self.options
        if isinstance(self.speech, Recordings):
            return SearchEngine(self.model, self.speech, options, emit, is_watched=True)
        return TrialEngine(
            self.model,
            self.speech,
            options.of_trials,
            emit,
            refitter,
            is_watched=True,
            trainer=trainer,
        )
