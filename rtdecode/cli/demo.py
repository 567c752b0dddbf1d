"""rtdecode demo"""

import os
import uuid

from rtdecode.options.commands import DemoFlags
from rtdecode.options.running import DecodingOptions, StreamOptions
from rtdecode.support.display import say


def demo(flags: DemoFlags) -> None:
    """Decode a simulated listener live."""
    options = DecodingOptions(duration=flags.duration)
    os.environ.setdefault("MNE_USE_NUMBA", "false")  # MNE would compile what it needs only briefly

    from rtdecode.cli.watching import check_console, lsl_scope, screen_for, watch
    from rtdecode.io.overwriting import check_outputs
    from rtdecode.live.live_run import LiveRun
    from rtdecode_sim import Replay
    from rtdecode_sim.demo import Demo

    check_outputs([flags.jsonl], [])
    check_console(flags.outputs.web)
    screen = screen_for(flags.jsonl)
    name = f"demo-{uuid.uuid4().hex[:6]}"
    streams = StreamOptions(stream=name, markers=f"{name}-markers")
    with lsl_scope(network=False):
        say("Simulating a listener in a 306-channel MEG, and training on 56 sentences...", screen)
        show = Demo(flags.duration)
        say(f"Streaming {len(show.candidates)} new sentences over LSL, in random order...", screen)
        with Replay(show.recording, name):
            live = LiveRun(show.model, show.candidates, streams, options, flags.outputs)
            n_known = watch(live, flags.jsonl).snapshot().score.known
    if n_known:
        n_right = show.control(n_known)
        say(
            f"Control, with the sentences reversed: {n_right} of {n_known} right. All of "
            "this is simulated.",
            screen,
        )
