"""How a live run ended. Its last lines, its `account` event and its exit status come from here."""

from dataclasses import dataclass, replace
from typing import Any

from rtdecode.align.account import Account, labelled
from rtdecode.stream.recorder import Kept
from rtdecode.support.errors import InputError, message_of


class IncompleteOutputError(InputError):
    """The run went to its end, but its recording or its log is not whole where it should be."""


@dataclass(frozen=True)
class Ending:
    """What was kept of a run, and what was lost.

    Attributes
    ----------
    account : Account
        Of what came in.
    kept : Kept or None
        The recording, if there is one.
    incomplete : list of str
        A sentence on each other output that lacks something.
    error : BaseException or None
        What ended the run, if that was not planned.
    """

    account: Account
    kept: Kept | None
    incomplete: list[str]
    error: BaseException | None

    @property
    def problems(self) -> list[str]:
        """A sentence on each output that is not as it was asked for."""
        kept = self.kept
        if kept is None or (kept.is_whole and kept.path == kept.intended):
            return self.incomplete
        return [_about_recording(kept), *self.incomplete]

    @property
    def failure(self) -> BaseException | None:
        """What to raise, so that the exit status is 0 only if all is well."""
        if self.error is None and self.problems:
            return IncompleteOutputError(" ".join(self.problems))
        return self.error

    def to_dict(self) -> dict[str, Any]:
        """Return the fields of the `account` event."""
        kept = self.kept
        not_recorded = {} if kept is None else {"not recorded": kept.seconds_missing}
        fields = replace(self.account, losses={**self.account.losses, **not_recorded}).to_dict()
        if kept is not None:
            fields["recording"] = str(kept.path)
            fields["is_whole"] = kept.is_whole
            fields["lines"].append(labelled("Recording", _about_recording(kept)))
        fields["lines"] += [labelled("Output", sentence) for sentence in self.incomplete]
        if self.failure is not None:
            fields["error"] = message_of(self.failure)
        return fields


def _about_recording(kept: Kept) -> str:
    if kept.is_whole and kept.path == kept.intended:
        return f'"{kept.path}" holds all that came.'
    not_whole = f'"{kept.intended}" is not whole, as its disk was full or too slow.'
    lacks = f"lacks {kept.seconds_missing:.1f} s of the signal, with their markers and events"
    if kept.path == kept.intended:
        return f"{not_whole} It {lacks}, for which there was no other place."
    if kept.is_whole:
        return f'{not_whole} All of it was saved as "{kept.path}".'
    return f'{not_whole} More was saved as "{kept.path}", which still {lacks}.'
