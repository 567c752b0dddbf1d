"""Matching channels by name, however a device spells them."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

from rtdecode.support.errors import InputError, first_few

ABSENT = -1  # in place of a channel's index
MOST_LISTED = 7  # of more names than this, a message gives only the first and the last three

_CTF_SERIAL_NUMBER = re.compile(r"^([A-Z]{1,4}\d{1,3})-\d{3}$")
_PREFIX_OR_SUFFIX = re.compile(r"^\s*eeg[\s_:-]+|-(ref|avg|le|a1|a2|\d{4})\s*$", re.IGNORECASE)


def _without_case_or_spacing(name: str) -> str:
    return re.sub(r"[\s_.]", "", name).casefold()


def _without_affixes(name: str) -> str:
    """Strip a type prefix and a reference or system suffix, as in "EEG Fp1-REF" or "MLC11-4304"."""
    name = _CTF_SERIAL_NUMBER.sub(r"\1", name)
    name = _PREFIX_OR_SUFFIX.sub("", name)
    return _without_case_or_spacing(name)


# The forms in which two names are compared, from the strictest on.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _without_case_or_spacing, _without_affixes)


def find(wanted: Sequence[str], offered: Sequence[str], what: str) -> list[int]:
    """Return each wanted channel's index in `offered`, or ABSENT.

    The closest spelling wins, and no channel is used twice. `what` names the owner of the offered
    channels in messages.
    """
    picks = [ABSENT] * len(wanted)
    for spelling in _SPELLINGS:
        taken = set(picks)
        free_by_spelling = defaultdict(list)
        for index, name in enumerate(offered):
            if index not in taken:
                free_by_spelling[spelling(name)].append(index)
        for position, name in enumerate(wanted):
            if picks[position] != ABSENT:
                continue
            matches = free_by_spelling.pop(spelling(name), [])
            if len(matches) > 1:
                raise InputError(
                    f'{what} has {len(matches)} channels that could be "{name}": '
                    f"numbers {first_few([index + 1 for index in matches])}."
                )
            if matches:
                picks[position] = matches[0]
    return picks


def find_one(name: str, offered: Sequence[str], what: str) -> int:
    """Return the index of the channel `name`, or raise an error that says what there is instead."""
    (index,) = find([name], offered, what)
    if index == ABSENT:
        shown = offered if len(offered) <= MOST_LISTED else [*offered[:3], "…", *offered[-3:]]
        listing = ", ".join(shown) or "no names"
        raise InputError(f'{what} has no channel "{name}". It has {listing}.')
    return index
