"""rtdecode play"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtdecode.cli.output import stopped_by_signals
from rtdecode.options.commands import PlayFlags
from rtdecode.support.display import inform, say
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
    flags: PlayFlags,
) -> None:
    """Play the stimuli, and send a marker at each onset.

    With no STIMULUS, it plays the stimulus table in its order, or else the --speech folder.
    """
    from rtdecode.playback.playlist import playlist
    from rtdecode.playback.presenter import Presenter
    from rtdecode.stream.config import configure

    configure(flags.network)
    is_passed_on = flags.playing.input is not None
    items = playlist(stimuli or [], flags.trials.speech, flags.onsets.stimulus_table, is_passed_on)
    wait = flags.wait
    markers = f"{flags.name}-markers"
    presenter = Presenter(
        items, markers, flags.playing, flags.onsets.onset, flags.steering, flags.answering
    )
    with stopped_by_signals(presenter.stop):
        for remark in presenter.remarks():
            say(remark)
        say(f'Offering "{markers}". Waiting for a consumer...')
        if not presenter.await_consumer(wait) and not presenter.is_stopped:
            if wait and not flags.anyway:
                raise InputError(
                    f'Nothing has asked for "{markers}" in {wait:g} s, so nothing was played. '
                    "Start `run` or `record` with it, give a longer --wait, or pass --anyway."
                )
            inform("Warning: nothing is receiving the markers.")
        for line in presenter.run():
            say(line)
