"""rtdecode init"""

import os
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument

from rtdecode.support.display import say
from rtdecode.support.errors import InputError
from rtdecode.support.writing import make_folder

TEMPLATES = (
    "study.toml",
    "two-talkers.csv",
    "noise.csv",
    "microphones.toml",
    "microphones.csv",
    "selection.toml",
)
OF_SELECTIONS = ("selection.csv", "words", "cues", "feedback")
BABBLE = "babble.wav"  # the masker of noise.csv


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The study's folder, which may be new.")],
) -> None:
    """Start a study: a study file, and sentences to play."""
    from rtdecode_sim import sentences
    from rtdecode_sim.selection_study import write_selection_study
    from rtdecode_sim.speech import crowd_as_wav

    stimuli = folder / "stimuli"
    for path in (*(folder / name for name in (*TEMPLATES, BABBLE, *OF_SELECTIONS)), stimuli):
        if os.path.lexists(path):
            raise InputError(f'"{path}" exists, and is never overwritten. Choose another folder.')
    make_folder(stimuli)
    try:
        for name in TEMPLATES:
            (folder / name).write_bytes((files(__package__) / "templates" / name).read_bytes())
        for sentence in sentences().values():
            shutil.copyfile(sentence, stimuli / f"sentence{sentence.name}")
        (folder / BABBLE).write_bytes(crowd_as_wav())
        write_selection_study(folder)
    except OSError as error:
        raise InputError(f'Cannot write in "{folder}": {error.strerror}.') from error
    say(
        f'Wrote "{folder / TEMPLATES[0]}", with {len(sentences())} sentences in "{stimuli}".\n'
        "To rehearse with no hardware, go to that folder in two terminals:\n\n"
        "    rtdecode simulate --study study.toml\n\n"
        "    rtdecode check --study study.toml\n"
        "    rtdecode calibrate --study study.toml -o listener.rtd\n\n"
        "For a BCI that selects among four words, give --study selection.toml instead."
    )
