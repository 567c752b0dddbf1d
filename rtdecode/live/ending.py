"""How a run ended. Its last lines, its `account` event and its exit status come from here."""

from dataclasses import dataclass, replace

from rtdecode.align.account import Account, labelled
from rtdecode.decoding.events import AccountEvent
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

    def event(self) -> AccountEvent:
        """Return the run's last event."""
        kept = self.kept
        account = self.account
        outputs = [labelled("Output", sentence) for sentence in self.incomplete]
        if kept is not None:
            account = replace(
                account, losses={**account.losses, "not recorded": kept.seconds_missing}
            )
            outputs.insert(0, labelled("Recording", _about_recording(kept)))
        fields = account.to_dict()
        fields["lines"] += outputs
        return AccountEvent(
            **fields,
            recording=None if kept is None else str(kept.path),
            is_whole=None if kept is None else kept.is_whole,
            error=None if self.failure is None else message_of(self.failure),
            signal_time=account.seconds,
        )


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
