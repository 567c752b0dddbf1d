"""rtdecode compare"""

import sys
from collections.abc import Iterator
from json import dumps
from typing import TYPE_CHECKING

from rtdecode.cli.options import Recordings
from rtdecode.options.commands import CompareFlags
from rtdecode.support.display import inform, say
from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from rtdecode.papers.mcca.comparison import ComparisonRow


def compare(recordings: Recordings, flags: CompareFlags) -> None:
    """Compare multiway CCA (MCCA) with simpler group decoders.

    It reconstructs the speech's features by individual, averaged, MCCA and shuffled models. To
    compare fitting methods or model files, give several to `evaluate --method` instead.
    --set takes the options of the method mcca, such as features=vocoder.
    """
    from rtdecode import reconstruction
    from rtdecode.cli.training_data import TrialReader, check_one_listener
    from rtdecode.training.registry import method_options

    options = flags.methods.given_options(["mcca"])
    method_options("mcca", options)  # so that a mistake shows before the recordings are read
    if "listener" in options:
        raise InputError("A comparison reads all the listeners, so it has no option listener.")
    reader = TrialReader.of(flags, recordings)
    cohort = reader.cohort(recordings, flags.bids, flags.group)
    if not flags.group:
        check_one_listener(cohort)
    trials = reader.read_all(cohort, inform)
    rows = reconstruction.compare(trials, **options)
    say("\n".join(_lines(rows)), sys.stderr if flags.json else sys.stdout)
    if flags.json:
        print(dumps(rows))


def _lines(rows: list["ComparisonRow"]) -> Iterator[str]:
    for feature in rows[0]["r"] or {}:
        yield f"{feature}: r on held-out speech, and a paired test against mcca"
        for row in rows:
            if row["r"] is not None:
                p_value = row.get("p", {}).get(feature)
                test = "" if p_value is None else f"  p = {p_value:.2g}"
                yield f"  {row['model']:<12}{row['r'][feature]:6.3f}{test}"
    if "stoi" in rows[0]:
        yield "The reconstructed sound: STOI, weighted SNR and cepstral distance"
        width = max(len(row["model"]) for row in rows)
        for row in rows:
            yield (
                f"  {row['model']:<{width}}  {row['stoi']:.3f}  {row['snr']:5.1f} dB  "
                f"{row['cepstral_distance']:4.1f} dB"
            )
    yield "The shuffled model is the control."
