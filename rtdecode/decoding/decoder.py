"""The Decoder: chunks in, decisions out, with no I/O, threads or clock.

`decision_table` turns its decisions into the rows of a table.
"""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, Literal

from numpy.typing import ArrayLike

from rtdecode.decoding.candidates import Candidates
from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, EventCallback, ignore
from rtdecode.decoding.onset import Onset, Steady
from rtdecode.decoding.refitter import Refitter
from rtdecode.decoding.trial_engine import TrialEngine
from rtdecode.models.model import Model, check_model
from rtdecode.options.running import ScoringOptions
from rtdecode.speech.scripted import GivenOptions, TrialArguments, check_end, check_time
from rtdecode.speech.stimuli import Offered
from rtdecode.support.metadata import beside, with_same_columns
from rtdecode.support.notices import warn
from rtdecode.support.options import check_positive


def decision_table(events: Iterable[AnyEvent], by_candidate: bool = False) -> list[dict[str, Any]]:
    """Return decisions as flat rows, which `pandas.DataFrame` and `csv.DictWriter` take.

    Parameters
    ----------
    events : iterable of Decision and Event
        As `decode` returns them, or the decisions of a `Decoder`.
    by_candidate : bool
        Give a row for every candidate of each decision, and not only for the best.

    Returns
    -------
    list of dict
        Each row has its decision's "trial", "time", "signal_time", "best", "none", "coverage" and
        "tracking", and what was "heard", with the trial's metadata, if an onset among the events
        gives that. It also has a "candidate", with its "score", "probability", "evidence" and
        "attention". What a run does not give is None.

    Warns
    -----
    UserWarning
        For each warning among the events, as the table has no place for it.

    Examples
    --------
    >>> events = rd.decode(model, raw, "stimuli")  # doctest: +SKIP
    >>> table = pandas.DataFrame(rd.decision_table(events))  # doctest: +SKIP
    >>> (table.best == table.heard).mean()  # doctest: +SKIP
    """
    rows = []
    heard = None
    metadata: dict[str, Any] = {}
    for event in events:
        if not isinstance(event, Decision):
            if event.event in ("warning", "clock"):
                warn(event.message)
            if event.event == "onset":
                heard = event.heard
                metadata = getattr(event, "metadata", {})
            continue
        shared = {
            "trial": event.trial,
            "time": event.time,
            "signal_time": float(event.signal_time),
            "heard": heard,
            "best": event.best,
            "none": event.none,
            "coverage": event.coverage,
            "tracking": event.tracking,
        }
        indices = range(len(event.names)) if by_candidate else [event.names.index(event.best)]
        for index in indices:
            row = shared | _of_candidate(event, index)
            rows.append(row | beside(metadata, taken=row))
    return with_same_columns(rows)


def _of_candidate(decision: Decision, index: int) -> dict[str, Any]:
    arrays = {
        "score": decision.scores,
        "probability": decision.probabilities,
        "evidence": decision.evidence,
        "attention": decision.attention,
    }
    numbers = {
        key: None if values is None else float(values[index]) for key, values in arrays.items()
    }
    return {"candidate": decision.names[index], **numbers}


class Decoder:
    """Score candidate speech against a brain signal as it comes.

    Parameters
    ----------
    model : Model
        From `train` or `load_model`.
    candidates : dict or path, optional
        {name: an audio file, or an envelope at `sfreq`}, or a folder of them. Without any, each
        trial brings its own to `start_trial`.
    window : float
        The decision window: the seconds that each decision rests on.
    hop : float
        The step (hop): the seconds between decisions.
    wait_for_onset : bool
        Decide nothing until `start_trial`. Otherwise the candidates start at the first sample.
    error_rate : float, optional
        Dynamic stopping: also give each trial one `identified` event, as soon as the error rate
        is this low.
    min_time : float
        The seconds since the onset before which no trial is identified.
    max_time : float, optional
        The deadline: a trial ends after so many seconds.
    forced : bool
        Identify a trial that is undecided at its end as its likeliest candidate. The error rate
        does not bound such answers.
    attention : bool
        Auditory attention decoding (AAD). The candidates talk at once: follow the attended one,
        and emit `switch` events.
    dwell : float
        The seconds that a listener is expected to stay with one talker.
    adapt : {"known", "confident"}, optional
        Refit the model as it runs, from trials whose speech is known, or also from those that are
        identified.
    executor : concurrent.futures.Executor, optional
        Where refits run. Without one they run within `push`, to the same result.
    on_event : callable, optional
        Is called with every Decision and Event, in order, from within `push` and `flush`.
    sfreq : float, optional
        The signal's sampling rate in Hz, if it is not the one that the model was trained at.
    smoothing : float, optional
        Give each decision a neural `tracking` index, which forgets over so many seconds.
    track_delay : float, optional
        The sound may be so many seconds from its onset, either way. Its delay is then found from
        the brain, carried from trial to trial until `reset`, and reported in `delay` events.
        Decisions come that much later, and their scores are log-likelihood ratios.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from rtdecode_sim import Listener, babble
    >>> listener = Listener("eeg", sfreq=64.0, strength=2)
    >>> model = rd.train([listener.trial(babble(120, 64.0))], progress=False)
    >>> candidates = {"a": babble(10, 64.0, seed=1), "b": babble(10, 64.0, seed=2)}
    >>> decoder = rd.Decoder(model, candidates)
    >>> decisions = decoder.push(listener.hear(candidates["b"])) + decoder.flush()
    >>> decisions[-1].best
    'b'
    """

    def __init__(
        self,
        model: Model,
        candidates: Offered | None = None,
        window: float = 5.0,
        hop: float = 0.25,
        *,
        wait_for_onset: bool = False,
        error_rate: float | None = None,
        attention: bool = False,
        dwell: float = 30.0,
        adapt: Literal["known", "confident"] | None = None,
        executor: Executor | None = None,
        on_event: EventCallback | None = None,
        sfreq: float | None = None,
        smoothing: float | None = None,
        track_delay: float | None = None,
        min_time: float = 0.0,
        max_time: float | None = None,
        forced: bool = False,
    ) -> None:
        check_model(model, "A Decoder")
        if sfreq is not None:
            model = model.at_sfreq(check_positive("sfreq", sfreq), "The signal")
        options = ScoringOptions(
            window=window,
            hop=hop,
            error_rate=error_rate,
            attention=attention,
            dwell=dwell,
            adapt=adapt,
            smoothing=smoothing,
            track_delay=track_delay,
            min_time=min_time,
            max_time=max_time,
            forced=forced,
        )
        speech = Candidates(model, candidates, at_once=attention)
        self._engine = TrialEngine(model, speech, options, on_event or ignore, Refitter(executor))
        self._stimuli = speech.stimuli
        self._waits = wait_for_onset or not speech.names
        self._begin()

    @property
    def model(self) -> Model:
        """The model in use, which adaptation replaces."""
        return self._engine.model

    @property
    def names(self) -> tuple[str, ...]:
        """The candidates, in the order of the scores."""
        return self._engine.names

    @property
    def signal_time(self) -> float:
        """The seconds of signal pushed so far."""
        return self._engine.brain_filter.signal_time

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Take the next samples.

        Parameters
        ----------
        chunk : array, shape (n_samples, n_channels)
            Of any length, with the channels in the model's order. NaN marks what is missing.

        Returns
        -------
        list of Decision
            Those that are now due. How the signal is cut into chunks does not change them.
        """
        return self._engine.push(chunk)

    def flush(self) -> list[Decision]:
        """End the signal. After this, `reset` makes the decoder ready for another.

        Returns
        -------
        list of Decision
            Those that were still waiting on the model's delay.
        """
        return self._engine.finish(self.signal_time)

    def reset(self) -> None:
        """Get ready for a new signal, without preparing the candidates again."""
        self._engine.reset()
        self._begin()

    def start_trial(
        self,
        at: float | None = None,
        *,
        heard: str | None = None,
        repeat: bool = False,
        candidates: GivenOptions | None = None,
        talkers: GivenOptions | None = None,
        priors: Mapping[str, float] | None = None,
        rest: bool = False,
    ) -> None:
        """Set the onset at which the candidates start, which ends the trial before.

        Parameters
        ----------
        at : float, optional
            In seconds since the first sample; by default at the next one. It may lie ahead, or up
            to 30 s back.
        heard : str, optional
            The true candidate or the attended talker, where that is known.
        repeat : bool
            The same item is played as in the trial before, and the evidence for `identified` is
            pooled with that trial's.
        candidates, talkers : list or dict, optional
            The options of this trial alone: candidates, of which one is played, or talkers, who
            all are. A list has names of the decoder's own candidates. A dictionary is
            {label: speech}, where the speech is such a name, an audio file, an envelope at `sfreq`,
            Features, or (waveform, its rate in Hz).
        priors : dict, optional
            {label: its prior probability} for all the options, as from a language model. They must
            add up to 1.
        rest : bool
            The listener is cued to attend to none of the talkers.
        """
        engine = self._engine
        at = self.signal_time if at is None else check_time("An onset", at)
        arguments = TrialArguments(heard, candidates, talkers, priors, rest)
        scene = arguments.scene(self._stimuli, engine.usual, engine.model)
        engine.start_trial(Onset.of_scene(Steady(at), scene), repeat)

    def end_trial(self, at: float | None = None) -> None:
        """Say that the latest trial's sound stops. The trial ends after the response to it.

        Parameters
        ----------
        at : float, optional
            In seconds since the first sample; by default at the next one. It may lie ahead.
        """
        at = self.signal_time if at is None else check_time("An end", at)
        check_end(at, self._engine.latest_onset)
        self._engine.stop_sound(at)

    def _begin(self) -> None:
        if not self._waits:
            self._engine.assume_trial()
