"""Reading code out of the manual, and running its commands as a reader would."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

from helpers import finish, run

ROOT = Path(__file__).parents[1]
PAGES = [
    "README.md",
    *sorted(page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md")),
]


def blocks(page):
    """Return the language and the text of each block of Python or shell."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(python|sh)\n(.*?)^```$", text, re.M | re.S)


def run_python(code, folder):
    script = folder / "from_the_manual.py"
    script.write_text(code, encoding="utf-8")
    env = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run([sys.executable, script], cwd=folder, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def follow(page, folder, launch, after_init=None, in_background=("simulate", "run")):
    """Run a page's blocks in turn. Return the last folder, and each command's output by name.

    A `run` in the background gets its Ctrl-C once the next command has ended.
    """
    outputs = {}
    running = {}
    for language, code in blocks(page):
        if language == "python":
            run_python(code, folder)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, name, *arguments = shlex.split(line, comments=True)
            if program == "cd":
                folder /= name
                after_init(folder)
            elif name in in_background:
                running[name] = launch(name, *arguments, cwd=folder)
            else:
                outputs[name] = "".join(run(name, *arguments, cwd=folder))
                if "run" in running:
                    running["run"].send_signal(signal.SIGINT)
                    outputs["run"] = "".join(finish(running.pop("run")))
    return folder, outputs
