"""Matching magnetometers by their place, where they have moved since another recording.

Optically pumped magnetometers (OPMs) are put into the slots of a helmet anew each day, and their
channels may be named after the sensor. What a model has learnt belongs to the slot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecode.signals import channels
from rtdecode.signals.info import Coils
from rtdecode.support.arrays import Array
from rtdecode.support.errors import first_few

SAME_PLACE = 0.005  # metres; the slots of a helmet are 20 mm or more apart
SAME_DIRECTION = 0.9  # the cosine between two sensitive axes


class Magnetometers(NamedTuple):
    """Named channels. Those that are not magnetometers of a known place have NaN for it."""

    names: Sequence[str]
    positions: Array  # channels × 3, in metres
    normals: Array  # channels × 3: the axis along which each measures, or 0 if that is not known

    @classmethod
    def among(
        cls,
        names: Sequence[str] | None,
        types: Sequence[str] | None,
        positions: object,
        coils: Coils | None,
    ) -> "Magnetometers | None":
        """Describe some channels, or return None if none of them is a placed magnetometer."""
        if not names or types is None or positions is None or "mag" not in types:
            return None
        places = np.asarray(positions, float)
        is_placed = (np.array(types) == "mag") & places.any(axis=1)
        normals = np.zeros_like(places) if coils is None else coils.axes[:, 6:]
        return cls(names, np.where(is_placed[:, None], places, np.nan), normals)


class Renaming(NamedTuple):
    """The channels' names by their places, and what the user is to be told of that."""

    names: tuple[str, ...]
    message: str


def by_place(known: Magnetometers | None, new: Magnetometers | None, what: str) -> Renaming | None:
    """Give the `new` channels the names of the `known` ones whose places they have.

    Returns None if no sensor has moved. If most lie at no known place, they keep their names, and
    the message says how far they have moved. `what` names the new channels' owner.
    """
    if known is None or new is None:
        return None
    distances = np.linalg.norm(new.positions[:, None] - known.positions, axis=2)  # new × known
    has_normals = new.normals.any() and known.normals.any()
    is_parallel = new.normals @ known.normals.T > SAME_DIRECTION if has_normals else True
    is_same_place = (distances < SAME_PLACE) & is_parallel
    is_matched = is_same_place & (is_same_place.sum(axis=0) == 1)
    is_matched &= is_same_place.sum(axis=1, keepdims=True) == 1

    namesakes = channels.find(new.names, known.names, what)
    moved = [
        index
        for index, namesake in enumerate(namesakes)
        if namesake != channels.ABSENT
        and np.isfinite(distances[index, namesake])
        and not is_same_place[index, namesake]
    ]
    places = {int(index): int(place) for index, place in np.argwhere(is_matched)}
    renamed = [index for index, place in places.items() if namesakes[index] != place]
    if renamed and len(places) > np.isfinite(new.positions[:, 0]).sum() / 2:
        # A sensor at a new place must not pass for the one that had its name.
        names = [f"{name} (moved)" if i in moved else name for i, name in enumerate(new.names)]
        for index, place in places.items():
            names[index] = known.names[place]
        for index, namesake in enumerate(namesakes):
            if index not in places and index not in moved and namesake in places.values():
                names[index] += " (moved)"
        examples = first_few([new.names[index] for index in renamed])
        return Renaming(
            tuple(names),
            f"{len(renamed)} sensors of {what} ({examples}) lie where others did before, so the "
            "channels are matched by their places and not by their names.",
        )
    if not moved:
        return None
    furthest = max(distances[index, namesakes[index]] for index in moved)
    return Renaming(
        tuple(new.names),
        f"{len(moved)} sensors of {what} have turned, or moved by up to {1000 * furthest:.0f} mm "
        f"({first_few([new.names[index] for index in moved])}). They are matched by name all the "
        "same, but a model suits only the positions that it was trained with.",
    )
