"""A BIDS derivatives folder, for the results that come from a data set."""

import json
from pathlib import Path

from rtdecode import __version__
from rtdecode.io.event_tables import DESCRIPTION
from rtdecode.support.errors import InputError
from rtdecode.support.tables import read_text
from rtdecode.support.writing import make_folder, replacing

BIDS_VERSION = "1.9.0"


def make_derivatives(folder: Path) -> None:
    """Make a folder into a derived data set, unless it is another data set already."""
    path = folder / DESCRIPTION
    if path.is_file() and '"rtdecode"' not in read_text(path):
        raise InputError(
            f'"{folder}" is another data set. Give the results a folder of their own, such as '
            "derivatives/rtdecode."
        )
    make_folder(folder)
    description = {
        "Name": "rtdecode",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "rtdecode", "Version": __version__}],
    }
    with replacing(path) as file:
        file.write(json.dumps(description, indent=2).encode())
