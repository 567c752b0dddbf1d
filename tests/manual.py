"""Reading code out of the manual, and running its commands as a reader would."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from helpers import finish, interrupt, start

ROOT = Path(__file__).parents[1]
# A Python with rtdecode alone, as a reader of the tutorials has it. .ci/run makes one.
READERS_PYTHON = os.environ.get("RTDECODE_READERS_PYTHON", sys.executable)
PAGES = [
    "README.md",
    *sorted(page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md")),
]


def blocks(page):
    """Return the language and the text of each block of Python or shell."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(python|sh)\n(.*?)^```$", text, re.M | re.S)


def run_python(code, folder, python=READERS_PYTHON):
    script = folder / "from_the_manual.py"
    script.write_text(code, encoding="utf-8")
    env = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run([python, script], cwd=folder, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def follow(page, folder, launch, after_init=None, in_background=("simulate", "run"), env=None):
    """Run a page's blocks in turn. Return the last folder, and each command's output by name.

    A `run` or `record` in the background gets its Ctrl-C once the next command has ended.
    """
    outputs = {}
    running = {}
    for language, code in blocks(page):
        if language == "python":
            outputs["python"] = run_python(code, folder)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            own_env = env
            if "=" in words[0]:
                own_env = env | dict([words.pop(0).split("=")])
            program, name, *arguments = words
            how = {"cwd": folder, "env": own_env, "python": READERS_PYTHON}
            if program == "cd":
                folder /= name
                if after_init is not None:
                    after_init(folder)
            elif program != "rtdecode":
                subprocess.run(words, env=own_env, check=True)
            elif words[-1] == "&":
                launch(name, *arguments[:-1], **how)
            elif name in in_background:
                running[name] = launch(name, *arguments, **how)
            else:
                outputs[name] = "".join(finish(start(name, *arguments, **how), seconds=1200))
                for waiting in running.keys() & {"run", "record"}:
                    interrupt(running[waiting])
                    outputs[waiting] = "".join(finish(running.pop(waiting)))
    return folder, outputs
