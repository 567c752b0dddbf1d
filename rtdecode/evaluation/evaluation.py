"""What `evaluate` returns."""

import json
import os
from pathlib import Path

from rtdecode.evaluation.results import FORMAT, VERSION, BaseEvaluation
from rtdecode.evaluation.summary import evaluation_lines
from rtdecode.support.display import preformatted
from rtdecode.support.errors import InputError
from rtdecode.support.writing import replacing


class Evaluation(BaseEvaluation):
    """The results of `evaluate`. `rtdecode.plots` draws them.

    Attributes
    ----------
    results : list of dict
        One for each listener and condition, which its "listener", "method", "lags" and "sensors"
        name. It has the "seconds" that were tested, the "p_value" that its verdict rests on, and
        the rows of the table under "accuracy".
        Where the test gives them, it also has the probability "calibration", the "early" decisions
        of dynamic stopping, a "score_matrix", the "switch_duration" of two talkers, the settings of
        the model that was "fitted", its "quality", and the "switching" of cued live talkers.
        With `by`, "by" has the "levels", their "contrasts", a "p_value" for any two differing, and
        the "threshold" with its "midpoint", "low" and "high"; or else None, and "no_threshold".
    settings : dict
        The arguments that the results came from, and the versions of the software. Its "test" is
        "windows" for cross-validation, "repeats" with test trials or partitions, or "pairs".
    failures : dict
        {listener: why they were left out}.
    """

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the tables and plots as one self-contained HTML page.

        Parameters
        ----------
        path : path
            A file that is there already is replaced, but only once the new one is whole.
        """
        from rtdecode.evaluation.report.page import page  # which loads Matplotlib

        text = page(self).encode(errors="replace")
        with replacing(Path(path)) as file:
            file.write(text)

    def __repr__(self) -> str:
        return f"<Evaluation: {len(self.results)} results, {len(self.rows)} rows>"

    def _repr_html_(self) -> str:
        return preformatted(evaluation_lines(self))


def read_evaluation(path: Path) -> Evaluation:
    """Read an evaluation from the file that `Evaluation.save_json` wrote."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] == FORMAT and stored["version"] <= VERSION:
            return Evaluation(stored["results"], stored["settings"], stored["failures"])
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error
    except (ValueError, LookupError, TypeError):
        pass
    raise InputError(
        f'"{path}" is not what `evaluate --json` writes, in this or an earlier version.'
    )
