"""What a run decodes, prepared before its source is known.

So what is wrong with the candidates or the options shows before any waiting for a stream.
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Self

from rtdecode.align.microphones import with_microphones
from rtdecode.decoding.engine import Engine
from rtdecode.decoding.events import EventCallback, ignore
from rtdecode.decoding.search.engine import SearchEngine, searched_recordings
from rtdecode.decoding.search.filter import Recordings
from rtdecode.decoding.trials.candidates import Candidates, SpeechSource
from rtdecode.decoding.trials.engine import TrialEngine
from rtdecode.files.recording import Recording
from rtdecode.live.start import trainer_for
from rtdecode.models.auto import AutoTrainer, ModelOrAuto
from rtdecode.models.model import Model
from rtdecode.options.running import DecodingOptions
from rtdecode.sensors.layout import Layout
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.own import Features
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.support.errors import InputError

SAME_RATE = 0.005  # 300 Hz is 300.3 Hz, as some programs round it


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
        The same through the model's speech filter. None while there is no model yet, or if all the
        speech is live.
    warnings : tuple of str
        For the run to begin with.
    """

    model: ModelOrAuto
    options: DecodingOptions
    stimuli: Stimuli | None = None
    speech: SpeechSource | Recordings | None = None
    warnings: tuple[str, ...] = ()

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
        elif self.stimuli:
            speech = Candidates(model, self.stimuli, at_once=self.options.attention)
        return replace(self, model=model, speech=speech)

    def for_source(
        self, layout: Layout, audio_layout: Layout | None, recording: Recording | None
    ) -> tuple[Self, AutoTrainer | None]:
        """Fit the setup to a source's microphones, channels and rate. `auto` gets its trainer."""
        setup = self
        if self.stimuli is not None and not self.options.search:
            found: list[str] = []
            of_sound = audio_layout or layout
            options, stimuli = with_microphones(self.options, self.stimuli, of_sound, found.append)
            setup = replace(
                self, options=options, stimuli=stimuli, warnings=(*self.warnings, *found)
            )
        if not isinstance(self.model, Model):
            trainer = trainer_for(self.model, layout, audio_layout, setup.options, recording)
            return setup.with_model(trainer.first), trainer

        trained_at = self.model.sfreq
        if abs(layout.sfreq / trained_at - 1) <= SAME_RATE:
            return setup, None
        setup = setup.with_model(self.model.at_sfreq(layout.sfreq, layout.what))
        offered = () if setup.stimuli is None else setup.stimuli.values()
        if not all(isinstance(speech, Features) or audio_of(speech) for speech in offered):
            setup = setup.with_warning(
                f"The candidates' envelopes are read at the signal's rate, {layout.sfreq:g} Hz, "
                f"though the model was trained at {trained_at:g} Hz. Audio files suit any rate."
            )
        return setup, None

    def with_warning(self, message: str) -> Self:
        return replace(self, warnings=(*self.warnings, message))

    def engine(
        self,
        emit: EventCallback,
        executor: Executor | None = None,
        trainer: AutoTrainer | None = None,
    ) -> Engine:
        """Return an engine that decodes this speech, and passes its events to `emit`."""
        assert isinstance(self.model, Model) and self.speech is not None
        options = self.options
        if isinstance(self.speech, Recordings):
            return SearchEngine(self.model, self.speech, options, emit)
        if options.attention:  # which may switch, so that a trial has no one answer
            options = replace(options, error_rate=None)
        return TrialEngine(
            self.model, self.speech, options, emit, executor, warns_of_delay=True, trainer=trainer
        )
