"""How a model's independent components follow the speech that was heard, and other speech."""

import numpy as np
from matplotlib.figure import Figure

from rtdecode.models.model import Model
from rtdecode.support.errors import InputError
from rtdecode.support.plot_style import COLOURS, GREY, styled


@styled
def cross_correlations(model: Model) -> Figure:
    """Each component's correlation with the matched envelope and with a mismatched one, by lag.

    Chance stays between the dashed lines 95% of the time, over all components and lags. The
    components that leave them are coloured and numbered, the strongest first.

    Parameters
    ----------
    model : Model
        Of the method "ica". For its baselines on channels, the channels are drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    curves = model.record.cross_correlations
    if curves is None:
        raise InputError('Only a model of "ica", trained by version 0.2 or later, holds these.')
    excess = (np.abs(curves.matched) / (curves.bound + 1e-30)).max(axis=1)
    strongest = np.argsort(-excess)[: min(np.count_nonzero(excess > 1), len(COLOURS))]
    milliseconds = 1000 * curves.times

    figure = Figure((8.5, 3.2))
    panels = figure.subplots(1, 2, sharey=True)
    sides = {"Matched speech": curves.matched, "Mismatched speech": curves.mismatched}
    for axes, (title, r) in zip(panels, sides.items(), strict=True):
        axes.plot(milliseconds, r.T, color=GREY, lw=0.5, alpha=0.6)
        for index, colour in zip(strongest, COLOURS, strict=False):
            axes.plot(milliseconds, r[index], color=colour, label=str(index + 1))
        axes.plot(milliseconds, np.outer(curves.bound, [1, -1]), "--", color="black", lw=0.8)
        axes.set(title=title, xlabel="Lag of the brain after the sound (ms)")
    panels[0].set(ylabel="r")
    if len(strongest):
        is_of_channels = model.settings["signal"] in ("best-channel", "all-channels")
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside right center",
            title="Channel" if is_of_channels else "Component",
        )
    return figure
