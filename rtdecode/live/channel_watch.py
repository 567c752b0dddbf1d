"""Telling of faulty channels in a run that has no model, as a calibration has none."""

from dataclasses import replace

import numpy as np

from rtdecode.decoding.brain_filter import BrainFilter
from rtdecode.decoding.events import AnyEvent, Event, EventCallback
from rtdecode.dsp.resample import resample
from rtdecode.dsp.screen import Screen
from rtdecode.live.start import picks_for, trainer_for
from rtdecode.models.auto import Auto
from rtdecode.options.running import DecodingOptions
from rtdecode.sensors.layout import Layout
from rtdecode.support.arrays import Array

OPENING = 2.0  # seconds, from which the channels' usual steps are taken
SPREAD = 2.0  # the factor by which a channel's usual step may differ from that of its type


class ChannelWatch:
    """Screen the channels that training would use, against the others of their type.

    Attributes
    ----------
    model : Model
        A blank one, which has those channels.
    """

    def __init__(
        self,
        layout: Layout,
        audio_layout: Layout | None,
        options: DecodingOptions,
        channels: Auto,
        emit: EventCallback,
    ) -> None:
        trainer = trainer_for(channels, layout, audio_layout, options, None)
        self.model = trainer.first
        self._types = np.array(trainer.sensors.types)
        self._picks = picks_for(channels, layout, audio_layout, options, None)
        self._emit = emit
        self._opening: list[Array] = []
        self._filter: BrainFilter | None = None

    def take(self, chunk: Array) -> None:
        """Take samples × the stream's channels."""
        samples = chunk.take(self._picks, axis=1)
        if self._filter is None:
            self._opening.append(samples)
            if sum(map(len, self._opening)) < OPENING * self.model.sfreq:
                return
            samples = np.concatenate(self._opening)
            self._filter = self._screening(samples)
        self._filter.advance(self._filter.feed(samples))

    def _screening(self, opening: Array) -> BrainFilter:
        model = self.model
        steps = Screen.fit([resample(opening, model.sfreq, model.rate)], model.rate).steps
        for kind in set(self._types):
            own = steps[self._types == kind]
            usual = np.median(own[own > 0]) if own.any() else 1.0
            steps[self._types == kind] = own.clip(usual / SPREAD, usual * SPREAD)
        screened = replace(model, brain=(Screen(steps, model.rate), *model.brain))
        return BrainFilter(screened, 0.0, self._pass_on)

    def _pass_on(self, event: AnyEvent) -> None:
        if isinstance(event, Event) and event.event == "channel":
            self._emit(event)
