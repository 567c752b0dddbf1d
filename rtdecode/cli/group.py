"""rtdecode group"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtdecode.cli.options import Recordings
from rtdecode.options.commands import GroupFlags
from rtdecode.support.display import inform, say
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import Metadata, beside, with_same_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rtdecode.group import Components, Effect, Responses

# The tables' columns that get six significant digits.
ROUNDED = ("x", "y", "z", "lag", "mean", "t", "p", "weight", "peak_lag", "held_out_r", "unique_r")


def group(recordings: Recordings, flags: GroupFlags) -> None:
    """Fit temporal response functions (TRFs), and test a group.

    It writes each channel's prediction accuracy on held-out signal. For each feature, it tests
    where that improves the fit, and where and when it has a response. That response is decomposed
    by Ward clustering and by sparse PCA. Each recording is another listener, unless their names
    have the same "sub-" label.
    """
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.group import response_functions, sparse_components, ward_clusters
    from rtdecode.io.derivatives import make_derivatives
    from rtdecode.support.options import check_choice
    from rtdecode.support.writing import make_folder
    from rtdecode.training.registry import method_options

    inverse = flags.inverse
    check_choice("--method", flags.method, ("boosting", "forward-ridge"))
    options = flags.methods.given_options([flags.method])
    method_options(flags.method, options)  # so that a mistake shows before the recordings are read
    if options.keys() & {"inverse", "jobs", "scheduler"}:
        raise InputError("Give --inverse, --jobs and --scheduler as flags, not through --set.")
    for path in inverse:
        if not path.is_file():
            raise InputError(f'There is no inverse operator "{path}".')
    opposites = None if flags.mirror is None else _read_mirror(flags.mirror)
    reader = TrialReader.of(flags, recordings)
    cohort = reader.cohort(recordings, flags.bids, is_group=True)
    if len(cohort) < 2:
        raise InputError("A group test needs the recordings of two listeners or more.")
    if inverse and len(inverse) != len(cohort):
        raise InputError("Give one --inverse for each listener, in the same order.")
    folder = flags.output or flags.derivatives
    assert folder is not None
    (make_folder if flags.derivatives is None else make_derivatives)(folder)

    jobs = flags.methods.jobs or -1
    workers: dict[str, Any] = {"jobs": jobs, "scheduler": flags.methods.scheduler}
    by_listener = {}
    for number, listener in enumerate(cohort):
        inform(f"Listener  {listener}")
        trials = reader.read_all(cohort.only([listener]), inform)
        operator = inverse[number] if inverse else None
        by_listener[listener] = response_functions(
            trials, flags.method, inverse=operator, **workers, **options
        )
    _save_held_out(by_listener, cohort.participants, folder)

    responses = list(by_listener.values())
    for name, effect in _effects(responses, opposites, permutations=flags.permutations, **workers):
        _save_effect(effect, folder, name)
        say(f"{name}: {_summary(effect)}")
        if name.endswith("response") and effect.masked.any():
            _save_components(ward_clusters(effect, flags.reach), folder, f"{name} clusters")
            _save_components(sparse_components(effect), folder, f"{name} sparse")
    say(f'The tables and plots are in "{folder}".')


def _save_held_out(
    by_listener: dict[str, "Responses"], participants: Mapping[str, Metadata], folder: Path
) -> None:
    """Write the prediction accuracy as a table and as maps, and a plot of the TRFs."""
    import numpy as np

    from rtdecode import plots

    rows = [
        {"listener": listener, **beside(participants.get(listener, {}), ["listener", *row]), **row}
        for listener, responses in by_listener.items()
        for row in responses.rows
    ]
    _save_table(with_same_columns(rows), folder, "held out")
    group = list(by_listener.values())
    _save_picture(plots.held_out_maps(group), folder, "held out")
    _save_picture(plots.kernels(group), folder, "kernels")
    means = [np.mean([row["held_out_r"] for row in responses.rows]) for responses in group]
    places = "channels" if group[0].ch_types else "sources"
    say(
        f"held-out r: {np.mean(means):.3f} over all {places} (chance 0); the listeners have "
        f"{min(means):.3f} to {max(means):.3f}"
    )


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
    places = "sources" if effect.ch_names is None else "channels"
    text = f"p < 0.05 at {sizes.any(axis=1).sum()} of {len(sizes)} {places}"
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
    if effect.ch_names is not None:
        columns["channel"] = np.array(effect.ch_names)[sources]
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
        "halo": components.halos[numbers].astype(int),
    }
    _save(columns, plots.components(components), folder, name)


def _save(columns: dict[str, Any], figure: "Figure", folder: Path, name: str) -> None:
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    _save_table([dict(zip(columns, row, strict=True)) for row in cells], folder, name)
    _save_picture(figure, folder, name)


def _save_table(rows: list[dict[str, Any]], folder: Path, name: str) -> None:
    from rtdecode.io.overwriting import keeping_earlier
    from rtdecode.support.writing import save_table

    path = _path_for(name, folder, ".csv")
    if rows:
        with keeping_earlier(path):
            save_table(rows, path, rounded=ROUNDED)


def _save_picture(figure: "Figure", folder: Path, name: str) -> None:
    from rtdecode.io.overwriting import save_picture

    save_picture(lambda: figure, _path_for(name, folder, ".png"), inputs=[])


def _path_for(name: str, folder: Path, suffix: str) -> Path:
    return folder / (re.sub(r"\W+", "-", name) + suffix)
