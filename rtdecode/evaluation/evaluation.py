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
        the rows of the table under "accuracy". It has its own "warnings", the "doubts" among those
        that undermine its verdict and, unless it is a group's, the lines of its "input_summary".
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
    warnings : list of str
        All that were given while the recordings were read and evaluated.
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

    def save_figures(self, folder: str | os.PathLike[str], format: str = "pdf") -> list[Path]:
        """Write each figure of the report as a file of its own, and their captions beside them.

        Parameters
        ----------
        folder : path
            It is made if it is not there. Files of the same names are replaced.
        format : {"pdf", "svg", "png"}
            The first two are vector files, whose text can be edited.

        Returns
        -------
        list of pathlib.Path
            The figures, which are named by their listener, their kind and their condition.
        """
        from rtdecode.evaluation.report.figures import save_figures  # which loads Matplotlib

        return save_figures(self, Path(folder), format)

    def __repr__(self) -> str:
        return f"<Evaluation: {len(self.results)} results, {len(self.rows)} rows>"

    def _repr_html_(self) -> str:
        return preformatted(evaluation_lines(self))


def read_evaluation(path: Path) -> Evaluation:
    """Read an evaluation from the file that `Evaluation.save_json` wrote."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] == FORMAT and stored["version"] <= VERSION:
            warnings = stored.get("warnings", [])
            return Evaluation(stored["results"], stored["settings"], stored["failures"], warnings)
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error
    except (ValueError, LookupError, TypeError):
        pass
    raise InputError(
        f'"{path}" is not what `evaluate --json` writes, in this or an earlier version.'
    )
