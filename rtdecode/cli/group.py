"""rtdecode group"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtdecode.cli.options import Recordings
from rtdecode.options.commands import GroupFlags
from rtdecode.support.display import inform, say
from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rtdecode.group import Components, Effect, Responses


def group(recordings: Recordings, flags: GroupFlags) -> None:
    """Fit response functions to each recording, as another listener, and test them as a group.

    For each feature, this tests where it improves the fit, and where and when it has a response.
    That response is decomposed by Ward clustering and by sparse PCA.
    """
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.group import response_functions, sparse_components, ward_clusters
    from rtdecode.support.options import check_choice
    from rtdecode.support.writing import make_folder
    from rtdecode.training.registry import method_options

    inverse = flags.inverse
    if len(recordings) < 2:
        raise InputError("A group test needs the recordings of two listeners or more.")
    if inverse and len(inverse) != len(recordings):
        raise InputError("Give one --inverse for each recording, in the same order.")
    check_choice("--method", flags.method, ("boosting", "forward-ridge"))
    options = flags.methods.given_options([flags.method])
    method_options(flags.method, options)  # so that a mistake shows before the recordings are read
    if options.keys() & {"inverse", "jobs", "scheduler"}:
        raise InputError("Give --inverse, --jobs and --scheduler as flags, not through --set.")
    for path in inverse:
        if not path.is_file():
            raise InputError(f'There is no inverse operator "{path}".')
    opposites = None if flags.mirror is None else _read_mirror(flags.mirror)
    readers = TrialReader(flags.trials, flags.files, flags.onsets).by_listener(recordings)
    make_folder(flags.output)

    jobs = flags.methods.jobs or -1
    workers: dict[str, Any] = {"jobs": jobs, "scheduler": flags.methods.scheduler}
    responses = []
    for number, (listener, read) in enumerate(readers.items()):
        trials = read()
        inform("\n".join([f"Listener  {listener}", *trials.input_summary.lines(), ""]))
        operator = inverse[number] if inverse else None
        responses.append(
            response_functions(trials, flags.method, inverse=operator, **workers, **options)
        )

    for name, effect in _effects(responses, opposites, permutations=flags.permutations, **workers):
        _save_effect(effect, flags.output, name)
        say(f"{name}: {_summary(effect)}")
        if name.endswith("response") and effect.masked.any():
            _save_components(ward_clusters(effect, flags.reach), flags.output, f"{name} clusters")
            _save_components(sparse_components(effect), flags.output, f"{name} sparse")
    say(f'The tables and plots are in "{flags.output}".')


def _read_mirror(path: Path) -> list[int]:
    """Return the number of each source's opposite."""
    from rtdecode.support.tables import has_any_of, read_table

    table = read_table(path, has_any_of(["opposite"]), 'the "opposite" of each "source"')
    columns = [table.column(name) for name in ("source", "opposite")]
    numbers = [table.numbers(column, is_whole=True) for column in columns if column is not None]
    every_source = set(range(len(table.rows)))
    if len(numbers) < 2 or set(numbers[0]) != every_source or not set(numbers[1]) <= every_source:
        raise InputError(
            f'"{path}" must have a row for each "source", numbered from 0, with its "opposite".'
        )
    return [int(opposite or 0) for _, opposite in sorted(zip(*numbers, strict=True))]


def _effects(
    responses: list["Responses"], mirror: list[int] | None, **test: Any
) -> Iterator[tuple[str, "Effect"]]:
    from rtdecode.group import contribution, lateralisation, response_effect

    for feature in responses[0].swapped:
        yield f"{feature} contribution", contribution(responses, feature, **test)
    for feature in responses[0].kernels:
        effect = response_effect(responses, feature, **test)
        yield f"{feature} response", effect
        if mirror is not None:
            sides = lateralisation(responses, feature, mirror, effect, **test)
            yield f"{feature} left less right", sides


def _summary(effect: "Effect") -> str:
    sizes = abs(effect.masked).reshape(len(effect.positions), -1)  # sources × lags
    text = f"p < 0.05 at {sizes.any(axis=1).sum()} of {len(sizes)} sources"
    if effect.times is None or not sizes.any():
        return text
    return f"{text}, largest at {1000 * effect.times[sizes.max(axis=0).argmax()]:.0f} ms"


def _save_effect(effect: "Effect", folder: Path, name: str) -> None:
    """Write a table with a row for each source, or for each source and lag, and a plot."""
    import numpy as np

    from rtdecode import plots

    sources, *lags = np.indices(effect.p.shape).reshape(effect.p.ndim, -1)
    columns = {"source": sources, **dict(zip("xyz", effect.positions[sources].T, strict=True))}
    if effect.times is not None:
        columns["lag"] = effect.times[lags[0]]
    columns |= {"mean": effect.mean.ravel(), "t": effect.t.ravel(), "p": effect.p.ravel()}
    figure = plots.source_map(effect) if effect.times is None else plots.source_responses(effect)
    _save(columns, figure, folder, name)


def _save_components(components: "Components", folder: Path, name: str) -> None:
    """Write a table with a row for each source of each component, and a plot."""
    from rtdecode import plots

    numbers, sources = components.maps.nonzero()
    peak_lags = components.times[abs(components.courses).argmax(axis=1)]
    columns = {
        "component": numbers + 1,
        "source": sources,
        "weight": components.maps[numbers, sources],
        "peak_lag": peak_lags[numbers],
        "halo": components.halos[numbers],
    }
    _save(columns, plots.components(components), folder, name)


def _save(columns: dict[str, Any], figure: "Figure", folder: Path, name: str) -> None:
    import numpy as np

    from rtdecode.io.overwriting import keeping_earlier
    from rtdecode.support.writing import replacing

    rows = np.column_stack(list(columns.values()))
    stem = re.sub(r"\W+", "-", name)
    table = folder / f"{stem}.csv"
    with keeping_earlier(table), replacing(table) as file:
        np.savetxt(file, rows, "%.6g", ",", header=",".join(columns), comments="")
    picture = folder / f"{stem}.png"
    with keeping_earlier(picture), replacing(picture) as file:
        figure.savefig(file, format="png")
