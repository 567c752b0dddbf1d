"""The Model that users hold, with its file and its outputs."""

import os
from pathlib import Path
from typing import Any

from rtdecode.models.base import BaseModel
from rtdecode.models.file import read_model, write_model
from rtdecode.models.summary import model_lines, training_lines
from rtdecode.models.transform import predicted_signal, target, transform
from rtdecode.speech.envelope import Speech
from rtdecode.support.display import preformatted
from rtdecode.support.errors import InputError


class Model(BaseModel):
    """A trained decoder, as `train` and `load_model` return it and a `Decoder` runs it.

    Attributes
    ----------
    method : str
        The method that fitted it.
    sfreq : float
        The sampling rate of the signal that it was trained on, in Hz. It decodes a signal at any
        rate that is high enough.
    n_channels : int
        How many channels that signal has.
    ch_names : tuple of str or None
        Their names, if the trials had any.
    quality : dict
        What cross-validation found: the `accuracy` among `candidates` in a decision `window` of
        seconds, with its 95% confidence interval (CI) from `low` to `high`, its `chance` level, the
        `control` with the signal reversed, the `correlation` of the first pair of variates, the
        `seconds` tested, and the `decision_time` in seconds among ten candidates at a 5% error
        rate, or None at chance. The verdict rests on the `p_value`; `accuracy_p_value` and
        `control_p_value` may qualify it, as do any `doubts`, which are warnings that undermine
        it. A group's has its number of `listeners`, those `following` when tested alone, and the
        `any_p_value` of the test that at least one does. Empty if nothing could be held out. Older
        files lack some of these.
    settings : dict
        The options in effect, with the values that cross-validation chose.
    """

    @property
    def warnings(self) -> list[str]:
        """The warnings that were given while its recordings were read and it was trained.

        Returns
        -------
        list of str
            Empty for a file from a release that did not keep them.
        """
        return list(self.record.warnings)

    @property
    def input_summary(self) -> list[str]:
        """Which channels, markers and seconds it was trained on, and which were left out.

        Returns
        -------
        list of str
            The lines that `rtdecode train` prints for each recording, and one on all the trials.
        """
        return list(self.record.input_summary)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, for `load_model` to read.

        Parameters
        ----------
        path : path
            By custom it ends in ".rtd". A file that is there already is replaced, but only once
            the new one is whole.
        """
        write_model(self, Path(path))

    def transform(self, brain: Any, sfreq: float | None = None) -> Any:
        """Return the brain's variates: the time series that a Decoder compares with the speech.

        Parameters
        ----------
        brain : mne.io.Raw, mne.Epochs, Trial, array of shape (n_samples, n_channels), or a list
            An array has its channels in the model's order. Other channels are matched by name.
        sfreq : float, optional
            An array's sampling rate in Hz, if it is not the model's.

        Returns
        -------
        array, shape (n_samples, n_variates)
            At the input's rate, and moved back by the model's delay, so that row t belongs with
            the speech at t. It is 0 where the signal is missing, as it is at its very end. Epochs
            give epochs × samples × variates, and a list gives a list.
        """
        return transform(self, brain, sfreq, as_speech=False)

    def predict(self, brain: Any, sfreq: float | None = None) -> Any:
        """Reconstruct the speech's envelope from the brain.

        A backward model, such as "trf", gives its own features, just as it computes them live.
        Any other gives the compressed envelope, by a further filter on its variates. Both are in
        the model's band, and have a variance of about 1. An imported decoder gives its own output,
        and the mean of that where the signal is missing.

        Parameters
        ----------
        brain, sfreq
            As for `transform`.

        Returns
        -------
        array, shape (n_samples,)
            Timed as by `transform`. A backward model of several features gives a column for each.
        """
        return transform(self, brain, sfreq, as_speech=True)

    def target(self, speech: Speech, sfreq: float | None = None) -> Any:
        """Return what `predict` would give if it were perfect, to compare its output with.

        Parameters
        ----------
        speech : path or array
            An audio file, or an envelope or features at `sfreq`.
        sfreq : float, optional
            The rate of the result in Hz, if it is not the model's.

        Returns
        -------
        array, shape (n_samples,)
            From the speech's start to its end, with columns wherever `predict` has them.
        """
        return target(self, speech, sfreq)

    def predict_brain(self, speech: Speech, sfreq: float | None = None) -> Any:
        """Return the signal that a forward (encoding) model predicts for some speech.

        This is each feature convolved with its `kernels`, summed over the features. Only
        "forward-ridge" and "boosting" have those.

        Parameters
        ----------
        speech : path or array
            An audio file, or an envelope or features at `sfreq`.
        sfreq : float, optional
            The rate of the result in Hz, if it is not the model's.

        Returns
        -------
        array, shape (n_samples, n_channels)
            From the speech's start to its end, in each channel's own unit, or with a column for
            each source. It lies in the model's band with no phase shift, so compare it with a
            recording that MNE has filtered to that band.
        """
        return predicted_signal(self, speech, sfreq)

    def response(self) -> Any:
        """Return each channel's response to the compressed envelope, whatever the method.

        Returns
        -------
        mne.Evoked
            A forward TRF by ridge regression on the first 10 min of training. Its times are the
            lags from −0.1 to 0.5 s, and its values are in each channel's own unit. The TRF
            prior does not enter it, unless the speech had to be guessed; then it warns.
        """
        from rtdecode.models import evoked  # which loads MNE

        return evoked.response(self)

    def weights(self) -> dict[str, Any]:
        """Return a backward model's weights. They cancel noise, so they are no map of the response.

        Returns
        -------
        dict of str to mne.Evoked
            For each feature, the weight of each band-passed channel at each lag after the sound.
            A feature of several columns has the keys "name 1", "name 2" and so on.
        """
        from rtdecode.models import evoked  # which loads MNE

        return evoked.weights(self)

    def kernels(self) -> dict[str, Any]:
        """Return the response functions of a forward model: "forward-ridge" or "boosting".

        Returns
        -------
        dict of str to mne.Evoked
            By feature as for `weights`: each channel's or source's response to one standard
            deviation of that feature, at each lag.
        """
        from rtdecode.models import evoked  # which loads MNE

        return evoked.kernels(self)

    def __repr__(self) -> str:
        return f"<Model {self.method}: {self.n_channels} channels at {self.sfreq:g} Hz>"

    def _repr_html_(self) -> str:
        return preformatted([repr(self), *model_lines(self), *training_lines(self)])


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file. It holds numbers, text and perhaps an ONNX graph, but never code.

    Parameters
    ----------
    path : path
        A file that `Model.save` or `rtdecode train` wrote, in this release or an earlier one.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the file is missing or damaged, or needs a newer rtdecode.
    """
    return read_model(path, Model)


def check_model(model: object, user: str) -> None:
    """Raise an InputError unless `model` is a Model. `user`, such as "A Decoder", begins it."""
    if not isinstance(model, Model):
        raise InputError(f"{user} needs a Model, from rtdecode.train or rtdecode.load_model.")
