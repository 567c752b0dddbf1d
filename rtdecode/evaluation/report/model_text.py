"""Sentences for a paper on the models of an evaluation, from what was really fitted."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from rtdecode.signals.info import SENSOR_NAMES

Fits: TypeAlias = Sequence[dict[str, Any]]  # the "fitted" of each listener and condition

MODELS = {
    "matched": (
        "a matched filter: the signal was whitened by a vector autoregression, a low-rank forward "
        "response was fitted by penalised least squares, and each candidate was scored by its "
        "Gaussian log-likelihood ratio"
    ),
    "cca": "canonical correlation analysis with lags on both sides (de Cheveigné et al., 2018)",
    "trf": "a backward model, fitted by ridge regression (Crosse et al., 2016)",
    "channel-cca": "a canonical correlation analysis for each channel (Koskinen et al., 2012)",
    "mixture-cca": "a Bayesian mixture of CCAs for each channel (Koskinen et al., 2012)",
    "ica": "cross-correlation with independent components or sources (Deng et al., 2013)",
    "kernel": "kernel ridge regression (Nora et al., 2020)",
    "boosting": "forward response functions, fitted by boosting (Brodbeck et al., 2018)",
    "forward-ridge": "forward response functions, fitted by ridge regression (Crosse et al., 2016)",
    "mcca": "a backward model on multiway canonical components (de Cheveigné et al., 2019)",
    "receptive-field": "a backward model from MNE-Python's ReceptiveField",
    "onnx": "a neural network",
    "mtrf": "a backward model from the mTRF toolbox (Crosse et al., 2016)",
}
FEATURES = {
    "envelope": "the envelope",
    "compressed": "the square root of the envelope",
    "log": "the logarithm of the envelope",
    "onsets": "acoustic onsets (the rises of the envelope's square root)",
    "quiet": "an indicator of pauses",
    "spectrogram": "an auditory spectrogram",
    "auditory-envelope": "the mean of an auditory spectrogram",
    "phonemes": "an indicator of each phoneme",
    "word-onsets": "word onsets",
    "word-frequency": "each word's log frequency",
    "composition": "an indicator of words that complete a phrase",
    "pitch": "the pitch",
    "spectral-envelope": "a vocoder's spectral envelope",
    "aperiodicity": "a vocoder's aperiodicity",
    "spectrum": "each sound's power spectrum",
    "modulation": "each sound's modulation power spectrum",
    "semantic": "a semantic vector of each word",
    "own": "features that were computed beforehand",
}
# Those whose names end in a time constant in milliseconds, such as "adapted 50".
ADAPTED_FEATURES = {
    "adapted": "the envelope divided by its running mean over {} ms",
    "onsets": "the rises of the envelope divided by its running mean over {} ms",
}


def listed(items: Iterable[object], last_word: str = "and") -> str:
    """Return distinct items as in "a, b and c"."""
    *others, last = dict.fromkeys(map(str, items))
    return f"{', '.join(others)} {last_word} {last}" if others else last


def about_model(name: str, fits: Fits, is_fixed: bool) -> Iterator[str]:
    """Yield what a model is, and what it took from the signal and from the speech."""
    kind = fits[0].get("method", name) if fits else name
    yield f"The model “{name}” was {MODELS.get(kind, 'a method of our own')}."
    if is_fixed:
        yield "It was fitted beforehand, and tested as it was."
    if not fits or "ch_types" not in fits[0]:  # as in results of earlier releases
        return
    yield from _about_signal(fits)
    if "features" in fits[0]:
        yield f"The speech was represented by {_features_text(fits[0]['features'])}."
    if "lags" in fits[0]:
        yield f"The lags of the brain after the sound were {listed(map(_lags_text, fits))} ms."
    yield from _about_priors(fits)
    delays = sorted(1000 * fit["sound_delay"] for fit in fits if "sound_delay" in fit)
    if delays:
        texts = [f"{abs(delay):.0f} ms {'late' if delay > 0 else 'early'}" for delay in delays]
        found = listed(texts, "or") + _in_some(len(delays), len(fits))
        yield f"The response showed that the sound came {found}, which was corrected."


def _about_signal(fits: Fits) -> Iterator[str]:
    channels = []
    for kind in dict.fromkeys(kind for fit in fits for kind in fit["ch_types"]):
        counts = [fit["ch_types"].get(kind, 0) for fit in fits]
        how_many = listed([min(counts), max(counts)], "to")
        channels.append(f"{how_many} {SENSOR_NAMES.get(kind, 'channels')}")
    rates = listed([f"{fit['rate']:g}" for fit in fits], "or")
    yield f"It read {listed(channels)} at {rates} Hz."
    bands = ["{:g} to {:g}".format(*fit["band"]) for fit in fits if fit["band"]]
    if bands:
        yield (
            f"The signal was band-pass filtered from {listed(bands, 'or')} Hz, by a causal "
            "first-order Butterworth filter, and faulty channels were interpolated."
        )


def _features_text(names: Sequence[str]) -> str:
    texts = []
    for name in names:
        family, _, rest = name.partition(" ")
        if rest and family in ADAPTED_FEATURES:
            constants = [each.split()[1] for each in names if each.startswith(f"{family} ")]
            texts.append(ADAPTED_FEATURES[family].format(listed(constants)))
        else:
            source, _, column = name.partition(":")
            of_user = f"each word's “{column}”" if source == "word" else f"the feature “{column}”"
            texts.append(FEATURES.get(name, of_user))
    *others, last = dict.fromkeys(texts)
    return f"{'; '.join(others)}; and {last}" if len(others) > 1 else listed([*others, last])


def _lags_text(fit: dict[str, Any]) -> str:
    """Return the lags as they were fitted, at whole samples."""
    first, last = (1000 * round(lag * fit["rate"]) / fit["rate"] for lag in fit["lags"])
    return f"{first:.0f} to {last:.0f}"


def _about_priors(fits: Fits) -> Iterator[str]:
    n_with_shapes = sum(bool(fit.get("shapes")) for fit in fits)
    if n_with_shapes:
        yield (
            "Cross-validation chose a prior on the response from public EEG (Fuglsang et al., "
            f"2018){_in_some(n_with_shapes, len(fits))}."
        )
    n_pretrained = sum(bool(fit.get("pretrained_share")) for fit in fits)
    if n_pretrained:
        yield f"That prior also covered the scalp distribution{_in_some(n_pretrained, len(fits))}."
    if any(fit.get("prior_share") for fit in fits):
        yield "A model that had been trained earlier served as a prior."
    if any(fit.get("remembered") for fit in fits):
        yield "For known items, the model also remembered the responses to the other presentations."


def _in_some(n_fits: int, n_all: int) -> str:
    return "" if n_fits == n_all else f" in {n_fits} of {n_all} fits"
