"""Looking into a model of "channel-cca" or "mixture-cca"."""

from rtdecode.dsp.fir import Clusters
from rtdecode.dsp.stage import run_stages
from rtdecode.models.model import Model
from rtdecode.models.record import ChannelFits
from rtdecode.speech.columns import feature_columns
from rtdecode.speech.envelope import Speech
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError


def channel_fits(model: Model) -> ChannelFits:
    """Return what each channel's CCA found. `rtdecode.plots.channel_fits` draws it.

    Parameters
    ----------
    model : Model
        Of the method "channel-cca" or "mixture-cca".

    Returns
    -------
    ChannelFits
        For each of the model's channels: its `r` on validation segments, its `delays` in seconds,
        and its first pair's `brain_vectors` (n_channels, n_window) and `speech_vectors`
        (n_channels, n_window, n_features), whose samples are at `rate` Hz and newest first.
        `chosen` has the indices of the channels that are used, the best first.
    """
    if model.record.channel_fits is None:
        raise InputError(
            'Only "channel-cca" and "mixture-cca" fit each channel, and their files hold those '
            "fits only from version 2 on."
        )
    return model.record.channel_fits


def cluster_courses(model: Model, speech: Speech) -> tuple[Array, Array]:
    """Return the speech's envelope, and the likeliest cluster as samples × chosen channels."""
    clusters = model.speech[-1]
    if not isinstance(clusters, Clusters):
        raise InputError('Only a model of "mixture-cca" has clusters to show for some speech.')
    columns = feature_columns(speech, model.descriptors, model.sfreq, model.rate, "The speech")
    variates = run_stages(model.speech, columns)
    is_likeliest = variates.reshape(len(variates), *clusters.taps.shape[2:4], -1)[..., -1]
    return columns[:, 0], is_likeliest.argmax(axis=2)
