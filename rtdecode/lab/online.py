"""Decoding a live stream from a script."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Literal, Self

from rtdecode.decoding.events import AnyEvent, EventCallback
from rtdecode.lab.console.web import console_of
from rtdecode.live.scripted_run import ScriptedRun
from rtdecode.live.selecting import Selection
from rtdecode.models.model import Model
from rtdecode.options.running import AutoOptions, DecodingOptions, OutputOptions, StreamOptions
from rtdecode.options.study import Study, given_arguments, with_study
from rtdecode.speech.scripted import GivenOptions, TrialArguments
from rtdecode.speech.stimuli import Offered
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
from rtdecode.training.auto import NO_EVIDENCE, model_or_auto


class Live:
    """Decode a live stream in the background, for as long as a `with` block lasts.

    Parameters
    ----------
    model : Model or "auto"
        From `train` or `load_model`. With "auto" the listener is learnt as the run goes on: from
        nothing, or from the group's model that the option `prior` gives.
    candidates : dict, path or None
        {name: an audio file, or an envelope at the signal's rate}, or a folder of them. With none
        here, in the study or in a `stimulus_table`, each audio channel is a live talker. With no
        audio either, each trial brings its own options.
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

    A selection among two talkers, in one call:

    >>> with rd.Live(model, "stimuli", "EEG", max_time=12) as live:  # doctest: +SKIP
    ...     sounds.play()
    ...     selection = live.select(["yes", "no"])
    ...     sounds.stop()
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
        self._run = ScriptedRun(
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
        """The model in use, which adaptation and `auto` replace.

        While `auto` is not sure, its model identifies nothing, and this warns of that.
        """
        model = self._run.session.engine.model
        if model.calibration is NO_EVIDENCE:
            warn("auto is not sure of this model, so it gives no evidence and identifies nothing.")
        return model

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

    def start_trial(
        self,
        heard: str | float | None = None,
        at: float | None = None,
        *,
        candidates: GivenOptions | None = None,
        talkers: GivenOptions | None = None,
        priors: Mapping[str, float] | None = None,
        rest: bool = False,
        block: str | int | None = None,
    ) -> None:
        """Mark the onset of the speech. Earlier events no longer count for `wait_for`.

        Parameters
        ----------
        heard : str, optional
            The true candidate or the attended talker where that is known, or a marker of the
            stimulus table. A float that is no marker is taken for `at`, which `Decoder` has first.
        at : float, optional
            When it starts, by `pylsl.local_clock`; by default now. It may lie ahead, as a
            sound's scheduled start does.
        candidates, talkers : list or dict, optional
            The options of this trial alone: candidates, of which one is played, or talkers, who
            all are. A list has names of the run's own speech. A dictionary is {label: speech},
            where the speech is such a name, an audio file, an envelope at the signal's rate,
            Features, or (waveform, its rate in Hz). New speech is kept in the recording.
        priors : dict, optional
            {label: its prior probability} for all the options. They must add up to 1.
        rest : bool
            The listener is cued to attend to none of the talkers.
        block : str or int, optional
            The block under which the run's figures count this trial.
        """
        if isinstance(heard, float) and at is None and not self._run.is_marker(str(heard)):
            heard, at = None, heard
        label = None if heard is None else str(heard)
        self._run.start_trial(TrialArguments(label, candidates, talkers, priors, rest, block), at)

    def end_trial(self, at: float | None = None) -> None:
        """Mark that the latest trial's sound stops. The trial ends after the response to it.

        Parameters
        ----------
        at : float, optional
            When it stops, by `pylsl.local_clock`; by default now. It may lie ahead.
        """
        self._run.end_trial(at)

    def select(
        self,
        talkers: GivenOptions | None = None,
        *,
        candidates: GivenOptions | None = None,
        target: str | None = None,
        at: float | None = None,
        priors: Mapping[str, float] | None = None,
        rest: bool = False,
        block: str | int | None = None,
    ) -> Selection:
        """Do one selection: start a trial, wait for its answer, and end it.

        The trial's sound is taken to stop as this returns, so stop it then.

        Parameters
        ----------
        talkers, candidates : list or dict, optional
            The options, as for `start_trial`. With neither, they are the run's usual candidates.
        target : str, optional
            The option that the listener is cued to attend to, or a marker of the stimulus table.
            It serves the run's figures and later training, and never the choice.
        at : float, optional
            When the sound starts, by `pylsl.local_clock`; by default now.
        priors, rest, block
            As for `start_trial`.

        Returns
        -------
        Selection
            Its `choice` is None if no option was sure enough by the end of the speech, or by
            `max_time`.

        Raises
        ------
        InputError
            If the stream is lost, or the run has ended or failed. After a lost stream the run
            goes on, and so does its recording.
        """
        arguments = TrialArguments(target, candidates, talkers, priors, rest, block)
        return self._run.select(arguments, at)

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
