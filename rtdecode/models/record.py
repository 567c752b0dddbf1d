"""What a model keeps of its training, for plots and for later fits to build on."""

from dataclasses import dataclass

from rtdecode.dsp.fir import Fir
from rtdecode.models.probabilities import Calibration
from rtdecode.signals.info import Coils
from rtdecode.support.arrays import Array


@dataclass(frozen=True, eq=False)
class SensorResponse:
    """Where and when the sensors respond to speech. Values are in each channel's own unit.

    Attributes
    ----------
    ch_types : tuple of str
        As MNE names them; empty where unknown.
    positions : array, shape (n_channels, 3), or None
        In metres; 0 where unknown.
    patterns : array, shape (n_shown, n_channels)
        The activation patterns of the first few brain variates.
    times : array, shape (n_lags,), or None
        The lags after the sound, in seconds. None if no speech was known.
    response : array, shape (n_lags, n_channels), or None
        Each channel's temporal response function for the envelope.
    floor : array, shape (n_channels,), or None
        How high the root mean square of `response` over a channel's type gets with mismatched
        speech. Files of version 1 have none.
    coils : Coils or None
        Of MEG sensors. Files up to version 2 have none.
    """

    ch_types: tuple[str, ...]
    positions: Array | None
    patterns: Array
    times: Array | None = None
    response: Array | None = None
    floor: Array | None = None
    coils: Coils | None = None


@dataclass(frozen=True, eq=False)
class MatchedStatistics:
    """A matched filter's sufficient statistics, so that it can serve as a prior or adapt.

    Attributes
    ----------
    ff, fz : array
        FᵀF and FᵀZ, for the lagged speech features F and the whitened channels Z.
    weight, noise : float
        As in `methods.matched.response.WeightedSums`.
    covariance : array, shape (n_components, n_components)
        Of the whitened signal, which is the input of the brain filter's last stage.
    transfer : Calibration or None
        The probability calibration of a group's response, on a listener outside that group.
    response : array, shape (n_lags * n_features, n_channels), or None
        The fitted response of Z, with whatever a prior added to it. A group has none, nor has a
        file of an earlier release; it is then fitted to the sums.
    """

    ff: Array
    fz: Array
    weight: float
    noise: float
    covariance: Array
    transfer: Calibration | None = None
    response: Array | None = None


@dataclass(frozen=True, eq=False)
class Memory:
    """The responses to some speech, beyond what its sound predicts.

    Attributes
    ----------
    envelope : array, shape (n_speech_samples,)
        The distinct speech end to end, by which an item is recognised.
    additions : array, shape (n_speech_samples, n_variates)
        What is added to the speech filter's output.
    """

    envelope: Array
    additions: Array


@dataclass(frozen=True, eq=False)
class SharedSpace:
    """The components that multiway CCA (MCCA) found, so that a new listener can be aligned to them.

    Attributes
    ----------
    shared : array, shape (n_speech_samples, n_components)
        The shared components along the distinct speech; 0 where not everyone heard it.
    envelope : array, shape (n_speech_samples,)
        That speech, by which it is recognised.
    decoder : array, shape (n_lags, n_components, n_features)
        The backward TRF from the components to the speech's features.
    """

    shared: Array
    envelope: Array
    decoder: Array


@dataclass(frozen=True, eq=False)
class ChannelFits:
    """Each channel's classical CCA with the speech, by its first pair of variates.

    Attributes
    ----------
    r : array, shape (n_channels,)
        On validation segments.
    delays : array, shape (n_channels,)
        Of the brain after the sound, in seconds.
    chosen : tuple of int
        The channels that the model uses, the best first.
    brain_vectors : array, shape (n_channels, n_window)
        The basis vectors, with the newest sample first.
    speech_vectors : array, shape (n_channels, n_window, n_features)
    rate : float
        Of their samples, in Hz.
    """

    r: Array
    delays: Array
    chosen: tuple[int, ...]
    brain_vectors: Array
    speech_vectors: Array
    rate: float


@dataclass(frozen=True, eq=False)
class SignificantPairs:
    """Every pair of variates that passed the screening, in any channel's CCA.

    Attributes
    ----------
    channels : tuple of int
        Of each pair.
    r : array, shape (n_pairs,)
        On validation segments.
    brain_vectors : array, shape (n_pairs, n_window)
    """

    channels: tuple[int, ...]
    r: Array
    brain_vectors: Array


@dataclass(frozen=True, eq=False)
class CrossCorrelations:
    """The cross-correlations of signals with the matched envelope, and with a mismatched one.

    Attributes
    ----------
    times : array, shape (n_lags,)
        Of the brain after the sound, in seconds.
    matched, mismatched : array, shape (n_signals, n_lags)
        The mean r over segments.
    bound : array, shape (n_lags,)
        The |r| that chance exceeds anywhere with a probability of 5%, by Bonferroni's correction.
    """

    times: Array
    matched: Array
    mismatched: Array
    bound: Array


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    """What a model keeps of its training. Every part is optional, and an imported model has few.

    Attributes
    ----------
    sensor_response : SensorResponse or None
    trial_digests : tuple of str
        Identify the signal that the model or its prior was trained on, which no test may use.
    calibration_of_mean : Calibration or None
        For a model that scores by a median: the calibration of the weighted mean in its place.
    variate_names : tuple of str
        Where the variates are those of named regions.
    dipoles : array, shape (n_dipoles, 3), or None
        The sources that the signal is reconstructed from, in metres.
    matched : MatchedStatistics or None
    mcca : SharedSpace or None
    channel_fits : ChannelFits or None
    significant_pairs : SignificantPairs or None
    cross_correlations : CrossCorrelations or None
    ignored : Fir or None
        Takes the place of the speech filter's last stage, for a talker who is not attended.
    memories : tuple of Memory
        A group's, the listener's own, or both. They add up.
    envelope_filter : Fir or None
        From the brain's variates to the envelope, which it gives `envelope_delay` samples late.
    kernels : array, shape (n_lags, n_features, n_outputs), or None
        A forward model's response functions: of channels in their own unit, or of sources.
    output_units : array, shape (2, n_variates), or None
        The mean and the standard deviation of an imported decoder's outputs, which its variates
        lack.
    trained : str or None
        When it was trained, in ISO 8601.
    recordings : tuple of dict
        The "name" and the "sha256" of each file that it was trained on.
    warnings, input_summary : tuple of str
        As `Model` describes them.
    file_name : str or None
        Of the file that it was loaded from, which does not hold this itself.
    """

    sensor_response: SensorResponse | None = None
    trial_digests: tuple[str, ...] = ()
    calibration_of_mean: Calibration | None = None
    variate_names: tuple[str, ...] = ()
    dipoles: Array | None = None
    matched: MatchedStatistics | None = None
    mcca: SharedSpace | None = None
    channel_fits: ChannelFits | None = None
    significant_pairs: SignificantPairs | None = None
    cross_correlations: CrossCorrelations | None = None
    ignored: Fir | None = None
    memories: tuple[Memory, ...] = ()
    envelope_filter: Fir | None = None
    envelope_delay: int = 0
    kernels: Array | None = None
    output_units: Array | None = None
    trained: str | None = None
    recordings: tuple[dict[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    input_summary: tuple[str, ...] = ()
    file_name: str | None = None

    @property
    def whitened_covariance(self) -> Array | None:
        """The input covariance of the brain filter's last stage, if the method whitens."""
        return None if self.matched is None else self.matched.covariance
