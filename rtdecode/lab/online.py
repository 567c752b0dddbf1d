"""Decoding a live stream from a script."""

import os
from contextlib import ExitStack
from typing import Any, Literal, Self

from rtdecode.decoding.events import AnyEvent, EventCallback
from rtdecode.lab.console.web import console_of
from rtdecode.live.live_run import LiveRun
from rtdecode.models.model import Model
from rtdecode.options.running import AutoOptions, DecodingOptions, OutputOptions, StreamOptions
from rtdecode.options.study import Study, given_arguments, with_study
from rtdecode.speech.stimuli import Offered
from rtdecode.support.errors import InputError
from rtdecode.training.auto import model_or_auto


class Live:
    """Decode a live stream in the background, for as long as a `with` block lasts.

    Parameters
    ----------
    model : Model or "auto"
        From `train` or `load_model`. With "auto" the listener is learnt as the run goes on: from
        nothing, or from the group's model that the option `prior` gives.
    candidates : dict, path or None
        {name: an audio file, or an envelope at the signal's rate}, or a folder of them. With none
        here, in the study or in a `stimulus_table`, each audio channel is a live talker.
    stream : str
        The name of the brain signal's LSL stream, or "fieldtrip://host:port".
    markers : str, optional
        The name of an LSL stream of markers.
    audio_stream : str, optional
        The name of an LSL stream of the sound.
    audio_device : str or int, optional
        A sound card's input that carries the sound.
    on_event : callable, optional
        Is called with every Decision and Event, on a thread of its own, so that it never holds up
        decoding.
    record : path, optional
        A new XDF file for the raw streams, the markers and the events.
    publish : str, optional
        A name under which to publish the results as LSL streams.
    web : int or str, optional
        A port, or "host:port", on which to serve the browser console.
    wait : float, optional
        The seconds to look for the streams; by default 10.
    patience : float, optional
        The seconds to wait for a lost or silent stream to come back; by default 600.
    study : path, optional
        A study file, which gives what `rtdecode run` would take from it, unless it is given here.
    **options
        The decoding options, such as the decision `window`, the step (`hop`) and `onset`; see
        docs/options.md.

    Examples
    --------
    >>> with rd.Live(model, "stimuli", "EEG", wait_for_onset=True) as live:  # doctest: +SKIP
    ...     live.start_trial()
    ...     sound.play()
    ...     answer = live.wait_for("identified", "undecided", timeout=30)
    """

    def __init__(
        self,
        model: Model | Literal["auto"],
        candidates: Offered | None = None,
        stream: str | None = None,
        markers: str | None = None,
        *,
        audio_stream: str | None = None,
        audio_device: str | int | None = None,
        on_event: EventCallback | None = None,
        record: str | os.PathLike[str] | None = None,
        publish: str | None = None,
        web: int | str | None = None,
        wait: float | None = None,
        patience: float | None = None,
        study: Study | None = None,
        **options: Any,
    ) -> None:
        given = given_arguments(locals(), but=("self", "model", "on_event", "study", "options"))
        DecodingOptions.check_names(AutoOptions.apart_from(options, model), "Decoding")
        values = with_study(study, "run", given | options)
        if "stream" not in values:
            raise InputError(
                "Live needs the name of the brain signal's stream, or a study with it."
            )
        self._run = LiveRun(
            model_or_auto(model, "Decoding", values),
            values.get("candidates"),
            StreamOptions.among(values),
            DecodingOptions.among(values),
            OutputOptions.among(values),
        )
        if on_event is not None:
            self._run.add_consumer(on_event, "The callback")
            self._run.keeps_notes = True

    @property
    def model(self) -> Model:
        """The model in use, which adaptation and `auto` replace."""
        return self._run.session.engine.model

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(console_of(self._run))
            self._run.start()
            self._console = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._console:
            self.stop()
            self.wait()

    def start_trial(self, heard: str | None = None, at: float | None = None) -> None:
        """Mark the onset of the speech. Earlier events no longer count for `wait_for`.

        Parameters
        ----------
        heard : str, optional
            The true candidate where it is known, or a marker of the stimulus table.
        at : float, optional
            When it starts, by `pylsl.local_clock`; by default now. It may lie ahead, as a
            sound's scheduled start does.
        """
        self._run.start_trial(heard, at)

    def note(self, text: str) -> None:
        """Add a `note` event to the log and the recording.

        Parameters
        ----------
        text : str
            Any text.
        """
        self._run.note(text)

    def wait_for(self, *kinds: str, timeout: float | None = None) -> AnyEvent | None:
        """Wait for the next event of some kinds, and pass over the others before it.

        Parameters
        ----------
        *kinds : str
            Such as "identified" and "undecided".
        timeout : float, optional
            In seconds; by default there is none.

        Returns
        -------
        Decision, Event or None
            None at the timeout, or if the run has ended.
        """
        return self._run.wait_for(kinds, timeout)

    def stop(self) -> None:
        """Ask the run to end. What is pending is still decided and delivered."""
        self._run.stop()

    def wait(self) -> None:
        """Wait for the run to end, and raise what ended it if that was an error."""
        self._run.wait()
