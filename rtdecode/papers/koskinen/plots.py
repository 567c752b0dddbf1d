"""The channel-wise CCAs of a model: where, when and at what frequencies they follow the speech."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from rtdecode.models.model import Model
from rtdecode.models.record import ChannelFits, SignificantPairs
from rtdecode.papers.koskinen import screening
from rtdecode.speech.envelope import Speech
from rtdecode.support.arrays import Array
from rtdecode.support.plot_style import COLOURS, GREY, styled

N_FFT = 256  # the basis vectors are padded to this, for smooth spectra


@styled
def channel_fits(model: Model, speech: Speech | None = None) -> Figure:
    """Each channel's r against its delay, the basis vectors' spectra, and the clusters over time.

    The second row has every significant pair of variates: the spectrum of its brain vector, sorted
    by peak frequency, and its r against that frequency.

    Parameters
    ----------
    model : Model
        Of the method "channel-cca" or "mixture-cca".
    speech : path or array, optional
        An audio file, or an envelope at the model's `sfreq`. A mixture's clusters are then drawn
        for it.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits = screening.channel_fits(model)
    mosaic = [["r", "spectra"]]
    pairs = model.record.significant_pairs
    if pairs is not None and len(pairs.r):
        mosaic.append(["pair spectra", "pair r"])
    if speech is not None:
        mosaic.append(["clusters", "clusters"])
    figure = Figure((8.5, 3.0 * len(mosaic)))
    panels = figure.subplot_mosaic(mosaic)  # type: ignore[arg-type]  # lists are invariant
    _draw_correlations(panels["r"], fits, model.channel_name(fits.chosen[0]))
    _draw_spectra(panels["spectra"], fits)
    if pairs is not None and len(pairs.r):
        _draw_pairs(panels["pair spectra"], panels["pair r"], pairs, fits.rate)
    if speech is not None:
        _draw_clusters(panels["clusters"], *screening.cluster_courses(model, speech), model.rate)
    return figure


def _draw_correlations(axes: Axes, fits: ChannelFits, best_name: str) -> None:
    is_chosen = np.isin(range(len(fits.r)), fits.chosen)
    milliseconds = 1000 * fits.delays
    axes.plot(milliseconds[~is_chosen], fits.r[~is_chosen], ".", color=GREY, label="not used")
    axes.plot(milliseconds[is_chosen], fits.r[is_chosen], "o", ms=4, alpha=0.7, label="used")
    best = fits.chosen[0]
    axes.annotate(
        best_name, (milliseconds[best], fits.r[best]), (6, -3), textcoords="offset points"
    )
    axes.set(title="Each channel's first pair", xlabel="Delay (ms)", ylabel="r on validation data")
    axes.legend(loc="best", frameon=True)


def _draw_spectra(axes: Axes, fits: ChannelFits) -> None:
    """Draw the chosen channels' mean amplitude spectrum, each relative to its own peak."""
    chosen = list(fits.chosen)
    n_fft = max(N_FFT, fits.brain_vectors.shape[1])
    sides = {"brain": fits.brain_vectors[chosen, :, None], "speech": fits.speech_vectors[chosen]}
    for name, vectors in sides.items():
        amplitudes = np.linalg.norm(np.fft.rfft(vectors, n_fft, axis=1), axis=2)
        amplitudes /= amplitudes.max(axis=1, keepdims=True) + 1e-30
        axes.plot(np.fft.rfftfreq(n_fft, 1 / fits.rate), amplitudes.mean(axis=0), label=name)
    axes.set(
        title="Basis vectors of the channels used",
        xlabel="Frequency (Hz)",
        ylabel="Relative amplitude",
        ylim=(0, 1.05),
    )
    axes.legend(loc="upper right")


def _draw_pairs(of_spectra: Axes, of_r: Axes, pairs: SignificantPairs, rate: float) -> None:
    n_fft = max(N_FFT, pairs.brain_vectors.shape[1])
    amplitudes = np.abs(np.fft.rfft(pairs.brain_vectors, n_fft))
    amplitudes /= amplitudes.max(axis=1, keepdims=True) + 1e-30
    peaks = np.fft.rfftfreq(n_fft, 1 / rate)[amplitudes.argmax(axis=1)]
    extent = (0, rate / 2, 0.5, len(peaks) + 0.5)
    image = of_spectra.imshow(
        amplitudes[np.argsort(peaks)],
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )
    of_spectra.figure.colorbar(image, label="Relative amplitude")
    of_spectra.set(
        title="Brain vectors of all significant pairs",
        xlabel="Frequency (Hz)",
        ylabel="Pair, by peak frequency",
        yticks=[1, len(peaks)],
    )
    of_r.plot(peaks, pairs.r, "o", ms=3, alpha=0.6)
    of_r.set(
        title="Each significant pair",
        xlabel="Peak frequency (Hz)",
        ylabel="r on validation data",
        xlim=(0, rate / 2),
    )


def _draw_clusters(axes: Axes, envelope: Array, clusters: Array, rate: float) -> None:
    """Draw samples × channels of cluster numbers, with the envelope above them."""
    n_samples, n_channels = clusters.shape
    axes.imshow(
        clusters.T % len(COLOURS),
        cmap=ListedColormap(COLOURS),
        vmin=-0.5,
        vmax=len(COLOURS) - 0.5,
        aspect="auto",
        interpolation="nearest",
        extent=(0, n_samples / rate, n_channels + 0.5, 0.5),
    )
    height = n_channels / 3
    curve = 0.3 - height * envelope / (envelope.max() or 1)
    axes.plot(np.arange(n_samples) / rate, curve, color="black", lw=0.8)
    axes.set(
        title="The envelope, and each channel's cluster (a colour each)",
        xlabel="Time (s)",
        ylabel="Channel, by rank",
        yticks=[1, n_channels],
        ylim=(n_channels + 0.5, -height),
    )
