"""Reading code out of the manual, and running its commands as a reader would."""

import re
import shlex
import signal
from pathlib import Path

from helpers import finish, start

ROOT = Path(__file__).parents[1]
IN_ANOTHER_TERMINAL = ("simulate", "replay", "run")


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def follow(page, folder, launch, after_init=None, needs_ctrl_c=("run",)):
    """Run a page's commands in turn. Return the last folder, and each command's output by name.

    One that stays running gets its Ctrl-C after the next command that does not.
    """
    outputs = {}
    running = {}
    for program, name, *arguments in commands(page):
        if program == "cd":
            folder /= name
            after_init(folder)
            continue
        assert program == "rtdecode"
        if name in IN_ANOTHER_TERMINAL:
            running[name] = launch(name, *arguments, cwd=folder)
            continue
        outputs[name] = "".join(finish(start(name, *arguments, cwd=folder)))
        for other in running.keys() & needs_ctrl_c:
            running[other].send_signal(signal.SIGINT)
            outputs[other] = "".join(finish(running.pop(other)))
    return folder, outputs
