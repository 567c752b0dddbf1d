"""rtdecode play"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtdecode.align.options import OnsetOptions
from rtdecode.cli.options import Network, Only
from rtdecode.cli.output import say, stopped_by_signals, tell
from rtdecode.files.options import TrialOptions
from rtdecode.playback.options import PlayOptions, SteeringOptions
from rtdecode.support.errors import InputError


def play(
    *,
    stimuli: Annotated[
        list[Path] | None,
        Argument(
            metavar="[STIMULUS...]",
            help="Audio files, folders of them, or .txt lists of files or of the table's markers.",
        ),
    ] = None,
    trial_options: Annotated[TrialOptions, Only("speech")],
    onset_options: Annotated[OnsetOptions, Only("stimulus_table", "onset")],
    name: Annotated[
        str, Option("--name", metavar="NAME", help="Publish NAME-markers, and NAME-audio.")
    ] = "play",
    options: PlayOptions,
    steering: SteeringOptions,
    wait: Annotated[
        float,
        Option(
            metavar="S",
            min=0,
            help="The seconds to wait for a consumer of the markers. With 0, none is needed.",
        ),
    ] = 10.0,
    anyway: Annotated[
        bool, Option("--anyway", help="Play even if no consumer has come by then.")
    ] = False,
    network: Network = False,
) -> None:
    """Play stimuli, and publish a marker for each as its sound leaves the card.

    With no STIMULUS, it plays the stimulus table in its order, or else the --speech folder.
    """
    from rtdecode.playback.playlist import playlist
    from rtdecode.playback.presenter import Presenter
    from rtdecode.stream.config import configure

    configure(network)
    items = playlist(stimuli or [], trial_options.speech, onset_options.stimulus_table)
    markers = f"{name}-markers"
    presenter = Presenter(items, markers, options, onset_options.onset, steering)
    with stopped_by_signals(presenter.stop):
        for remark in presenter.remarks():
            say(remark)
        say(f'Offering "{markers}". Waiting for a consumer...')
        if not presenter.await_consumer(wait) and not presenter.is_stopped:
            if wait and not anyway:
                raise InputError(
                    f'Nothing has asked for "{markers}" in {wait:g} s, so nothing was played. '
                    "Start `run` or `record` with it, give a longer --wait, or pass --anyway."
                )
            tell("Warning: nothing is receiving the markers.")
        for line in presenter.run():
            say(line)
