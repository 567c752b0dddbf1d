"""The error that users see, and wording shared by its messages."""

import difflib
from collections.abc import Iterable, Sequence

from rtdecode.support.display import escape_controls


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says what and why."""


class NoOnsetError(InputError):
    """A recording has no onset at which known speech starts."""


def first_few(names: Sequence[object], most: int = 3) -> str:
    """List the first few of `names`, as in "Fp1, Fp2, F7 and 59 more"."""
    if len(names) <= most + 1:
        return ", ".join(map(escape_controls, names))
    return f"{', '.join(map(escape_controls, names[:most]))} and {len(names) - most} more"


def quoted(texts: Iterable[object]) -> list[str]:
    """Put each text in double quotation marks, as messages do."""
    return [f'"{escape_controls(text)}"' for text in texts]


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "…"?' for the known word that is most like `word`, or nothing."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f' Did you mean "{close[0]}"?' if close else ""


def message_of(error: BaseException) -> str:
    """Return an error's message for the user: an InputError's as it is, another's with its type."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
