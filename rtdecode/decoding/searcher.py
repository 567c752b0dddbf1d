"""The Searcher: chunks in, the listener's position in long recordings out."""

from numpy.typing import ArrayLike

from rtdecode.decoding.events import Event, EventCallback, ignore
from rtdecode.decoding.search.engine import SearchEngine, searched_recordings
from rtdecode.models.model import Model, check_model
from rtdecode.options.running import ScoringOptions
from rtdecode.speech.stimuli import Offered
from rtdecode.support.options import check_positive


class Searcher:
    """Tell which recording the listener is hearing and where in it, with no marker.

    It emits a `position` event at each hop, `located` once that is sure, and `searching` if it is
    lost again, as after a jump.

    Parameters
    ----------
    model : Model
        From `train` or `load_model`.
    recordings : dict or path
        {name: an audio file, or an envelope at `sfreq`}, or a folder of them.
    hop : float
        The seconds between `position` events.
    error_rate : float
        A `located` event needs a probability of 1 − this.
    dwell : float
        The seconds that playback is expected to run before it jumps.
    on_event : callable, optional
        Is called with every event, in order, from within `push` and `flush`.
    sfreq : float, optional
        The signal's sampling rate in Hz, if it is not the one that the model was trained at.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from rtdecode_sim import Listener, babble
    >>> listener = Listener("eeg", sfreq=64.0, strength=2)
    >>> model = rd.train([listener.trial(babble(120, 64.0))], progress=False)
    >>> story = babble(300, 64.0, seed=1)
    >>> searcher = rd.Searcher(model, {"story": story})
    >>> positions = searcher.push(listener.hear(story[100 * 64 : 130 * 64])) + searcher.flush()
    >>> round(positions[-1].position)
    130
    """

    def __init__(
        self,
        model: Model,
        recordings: Offered,
        hop: float = 0.5,
        *,
        error_rate: float = 0.05,
        dwell: float = 300.0,
        on_event: EventCallback | None = None,
        sfreq: float | None = None,
    ) -> None:
        check_model(model, "A Searcher")
        if sfreq is not None:
            model = model.at_sfreq(check_positive("sfreq", sfreq), "The signal")
        options = ScoringOptions(hop=hop, error_rate=error_rate, dwell=dwell)
        searched = searched_recordings(model, recordings, options)
        self._engine = SearchEngine(model, searched, options, on_event or ignore)

    @property
    def names(self) -> tuple[str, ...]:
        """The recordings that are searched."""
        return self._engine.names

    @property
    def signal_time(self) -> float:
        """The seconds of signal pushed so far."""
        return self._engine.brain_filter.signal_time

    def reset(self) -> None:
        """Get ready for a new signal, without preparing the recordings again."""
        self._engine.reset()

    def push(self, chunk: ArrayLike) -> list[Event]:
        """Take the next samples.

        Parameters
        ----------
        chunk : array, shape (n_samples, n_channels)
            Of any length, with the channels in the model's order. NaN marks what is missing.

        Returns
        -------
        list of Event
            The `position` events that are now due. Each has the `best` recording, the `position`
            in it in seconds, its `probability`, and that of `none`.
        """
        return self._engine.push(chunk)

    def flush(self) -> list[Event]:
        """End the signal.

        Returns
        -------
        list of Event
            The `position` events that were still waiting on the model's delay.
        """
        return self._engine.finish(self.signal_time)
