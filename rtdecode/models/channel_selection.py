"""Channel selection: picking, ordering and converting a source's channels to the model's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtdecode.models.base import BaseModel
from rtdecode.signals import channels
from rtdecode.signals.channels import ABSENT
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.moved_sensors import Magnetometers, by_place
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few


class ChannelSelection:
    """Pick, order and convert channels. `reserved` ones hold triggers or audio.

    The `bads` and the `excluded` ones are filled in from the others.

    Attributes
    ----------
    picks : array of int
        The source's channel for each of the model's, or ABSENT.
    factors : array
        These convert the picks to SI units, and turn those that are unusable into NaN.
    left_out : dict of int to str
        The source's channels that are not read, each with the reason.
    notes : list of str
        Further messages for the user on how the channels were matched.
    warnings : list of str
        Of sensors that have moved since the model was trained.
    """

    def __init__(
        self,
        model: BaseModel,
        ch_info: ChannelInfo,
        reserved: Mapping[int, str],
        bads: Sequence[int] = (),
        *,
        excluded: Sequence[int] = (),
        by_position: bool = False,
        drop_missing: bool = False,
    ) -> None:
        self.warnings: list[str] = []
        is_by_position = by_position or not (model.ch_names and ch_info.is_named)
        if is_by_position:
            picks = _by_position(model, ch_info, list(reserved), by_position)
        else:
            new = Magnetometers.among(
                ch_info.ch_names, ch_info.ch_types, ch_info.positions, ch_info.coils
            )
            renaming = by_place(magnetometers_of(model), new, ch_info.what)
            if renaming is not None:
                ch_info = replace(ch_info, ch_names=renaming.names)
                self.warnings.append(renaming.message)
            picks = _by_name(model, model.ch_names or (), ch_info, drop_missing)
        self.picks = np.array(picks)
        self.positions = None if ch_info.positions is None else ch_info.positions[self.picks]
        if self.positions is not None:
            self.positions[self.picks == ABSENT] = np.nan
        is_unusable = np.isin(self.picks, [ABSENT, *bads, *excluded])
        self.factors = np.where(is_unusable, np.nan, ch_info.factors()[self.picks])
        self._single_factors = self.factors.astype(np.float32)
        self._needs_picking = picks != list(range(ch_info.n_channels))
        self._needs_factors = bool((self.factors != 1).any())

        reasons = dict.fromkeys(bads, "marked bad") | dict.fromkeys(excluded, "excluded")
        reasons |= ch_info.other_channels() | dict(reserved)
        reasons |= dict.fromkeys(self.picks[~model.used].tolist(), "faulty in training")
        used = set(self.picks[model.used & ~is_unusable].tolist())
        self.left_out = {
            index: reasons.get(index, "not in the model")
            for index in range(ch_info.n_channels)
            if index not in used
        }
        self.notes = []
        if is_by_position:
            self.notes.append("The channels were matched to the model's by position.")
        lacking = np.flatnonzero(model.used & (self.picks == ABSENT)).tolist()
        if lacking:
            names = first_few([model.channel_name(index) for index in lacking], 6)
            self.notes.append(f"The model's {names} were absent, and filled in from the others.")

    def apply(self, values: Array) -> Array:
        """Turn samples × the source's channels into samples × the model's."""
        if self._needs_picking:
            values = values.take(self.picks, axis=1)
        if self._needs_factors:
            return values * (self._single_factors if values.dtype == np.float32 else self.factors)
        return values


def magnetometers_of(model: BaseModel) -> Magnetometers | None:
    """Return the places of a model's magnetometers, if it has any and knows them."""
    measured = model.record.sensor_response
    if measured is None:
        return None
    return Magnetometers.among(
        model.ch_names, measured.ch_types, measured.positions, measured.coils
    )


def _by_name(
    model: BaseModel, names: Sequence[str], ch_info: ChannelInfo, drop_missing: bool
) -> list[int]:
    picks = channels.find(names, ch_info.ch_names, ch_info.what)
    needed = np.flatnonzero(model.used).tolist()
    lacking = [names[index] for index in needed if picks[index] == ABSENT]
    can_do_without = len(lacking) <= len(needed) / 2
    if lacking and not (drop_missing and can_do_without):
        advice = (
            "Pass --drop-missing to decode without them."
            if can_do_without
            else "If they are the same channels in the same order, pass --by-position."
        )
        raise InputError(
            f"{ch_info.what} lacks {len(lacking)} of the model's {len(needed)} channels: "
            f"{first_few(lacking, 6)}.\nIt offers {first_few(ch_info.labels)}. {advice}"
        )
    return picks


def _by_position(
    model: BaseModel, ch_info: ChannelInfo, reserved: Sequence[int], is_requested: bool
) -> list[int]:
    """Return the first likely set of channels that is as large as the model's, and no trigger."""
    of_other_types = ch_info.other_channels(reserved, by_name=False)
    everything = [i for i in range(ch_info.n_channels) if of_other_types.get(i) != "triggers"]
    free = [index for index in everything if index not in reserved]
    of_brain_types = [index for index in free if index not in of_other_types]
    for picks in (everything, of_brain_types, ch_info.brain_channels(reserved), free):
        if len(picks) == model.n_channels:
            return picks
    has_spare = len(free) > model.n_channels
    if is_requested and has_spare:
        return free[: model.n_channels]
    unnamed = "it names none" if model.ch_names else "the model names none"
    reason = "" if is_requested else f", and they cannot be matched by name as {unnamed}"
    advice = f" Pass --by-position to use its first {model.n_channels}." if has_spare else ""
    beside = " beside its triggers," if len(everything) < ch_info.n_channels else ""
    raise InputError(
        f"{ch_info.what} has {len(everything)} channels{beside} and the model "
        f"{model.n_channels}{reason}.{advice}"
    )
