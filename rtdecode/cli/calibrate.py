"""rtdecode calibrate"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from rtdecode.cli.output import outliving_the_terminal, stopped_by_signals
from rtdecode.options.commands import CalibrateFlags
from rtdecode.support.display import say


def calibrate(
    *,
    stimuli: Annotated[
        list[Path] | None,
        Argument(metavar="[STIMULUS...]", help="What to play, as for `play`. By default, all."),
    ] = None,
    flags: CalibrateFlags,
) -> None:
    """Run a calibration session: play, record and train.

    It shows the accuracy as it grows. Ctrl-C ends it early, and trains on what there is.
    """
    from rtdecode.cli.watching import check_console, lsl_scope, shown
    from rtdecode.io.overwriting import check_outputs
    from rtdecode.lab.calibration import CalibrationSession

    fitting = flags.methods.given_options([flags.method])
    check_outputs([flags.output], [flags.methods.prior])
    check_console(flags.outputs.web)
    with lsl_scope(flags.network):
        calibration = CalibrationSession(flags, flags.trials.speech, stimuli or [], fitting, say)
    stopping = stopped_by_signals(calibration.stop, calibration.hand_over_training)
    with outliving_the_terminal(), stopping, calibration:
        with shown(calibration.capture, calibration.board, sys.stdout):
            calibration.record()
        calibration.train()
