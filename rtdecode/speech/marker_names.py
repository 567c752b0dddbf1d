"""How a marker names speech: as it stands, by its last part, as a file, or as a trigger code."""

import re
from collections import Counter
from collections.abc import Collection
from pathlib import PureWindowsPath

from rtdecode.speech.envelope import SPEECH_SUFFIXES
from rtdecode.speech.folders import name_without_suffix
from rtdecode.support.errors import first_few, quoted
from rtdecode.support.tables import fold_case

LONGEST_SEARCHED = 1000  # characters of a marker in which a name is looked for
N_LISTED = 4  # names of speech that a message shows
# An experiment shows these beside its speech, often under the same stem.
SHOWN_SUFFIXES = (
    ".bmp", ".gif", ".htm", ".html", ".jpeg", ".jpg", ".pdf", ".png", ".svg", ".tif", ".tiff",
    ".txt", ".webp",
)  # fmt: skip
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_CODE = re.compile(r"(?:stimulus/)?(?:s\s*)?(\d{1,10})(?:\.0*)?", re.IGNORECASE)
_FILE_SUFFIX = re.compile(r"\.(?!end$|off$|stop$)[a-z][a-z0-9]{1,3}", re.IGNORECASE)


def code_of(text: str) -> int | None:
    """Return the trigger code in "12", "12.0" or BrainVision's "Stimulus/S 12"."""
    match = _CODE.fullmatch(text.strip())
    return int(match[1]) if match else None


def words_of(text: str) -> set[str]:
    """Return the words of "trial_end/3" or "MouseButtons", in lower case."""
    return {word.casefold() for word in _WORD.findall(text)}


def is_file_name(text: str) -> bool:
    """Return whether a marker ends with the suffix of a speech file."""
    return text.lower().endswith(SPEECH_SUFFIXES)


def is_shown(text: str) -> bool:
    """Return whether a marker names a picture or a text, which is never speech."""
    return text.lower().endswith(SHOWN_SUFFIXES)


def prefix_of(text: str) -> str:
    """Return what a marker has before the name: "go" of "go/a", and nothing of a file's path."""
    parts = re.split(r"[/\\]", text)[:-1]
    if is_file_name(text):  # only the first part can be a kind, and only before a slash
        is_path = "/" not in text or text.startswith(("/", ".")) or ":" in parts[0]
        parts = [] if is_path else parts[:1]
    return "/".join(parts)


class SpeechNames:
    """Find the speech that a marker names, as in "a", "go/a" or "C:\\stimuli\\a.wav".

    `paths` are those of the `names` that are files in subfolders, such as "male/01". A marker names
    one by ending with that path, or by its stem if no other has the same.
    """

    def __init__(self, names: Collection[str], paths: Collection[str] = ()) -> None:
        self._exact = dict.fromkeys(names)
        self._paths = {tuple(fold_case(path).split("/")): path for path in paths}
        self._folders = {folder for parts in self._paths for folder in parts[:-1]}
        n_files = Counter(parts[-1] for parts in self._paths)
        by_stem = {
            parts[-1]: path for parts, path in self._paths.items() if n_files[parts[-1]] == 1
        }
        self._folded = by_stem | {fold_case(name): name for name in names}
        spellings = by_stem | {name: name for name in names}
        self._codes = {
            code_of(text): name for text, name in spellings.items() if code_of(text) is not None
        }

    def __contains__(self, text: str) -> bool:
        return text in self._exact

    def __len__(self) -> int:
        return len(self._exact)

    def __str__(self) -> str:
        return first_few(quoted(self._exact), N_LISTED)

    def find(self, text: str) -> str | None:
        """Return the name that is the marker, its last part, its file's stem, or its code."""
        path = PureWindowsPath(text)  # which splits at either kind of slash
        spellings = [text, path.name]
        if _FILE_SUFFIX.fullmatch(path.suffix) and not is_shown(text):  # the ".5" of "1.5" is none
            spellings += [path.stem, name_without_suffix(path.name)]
        if text not in self._exact and fold_case(path.parent.name) in self._folders:
            at_the_top = next((each for each in spellings if each in self._exact), None)
            return self._by_path(path.parent, spellings[1:]) or at_the_top
        for spelling in spellings:
            if spelling in self._exact:
                return spelling
            if fold_case(spelling) in self._folded:
                return self._folded[fold_case(spelling)]
        return self._codes.get(code_of(path.name))

    def _by_path(self, folder: PureWindowsPath, stems: list[str]) -> str | None:
        """Return the file whose path is the longest that a marker ends with."""
        for stem in stems:
            parts = tuple(map(fold_case, (*folder.parts, stem)))
            for start in range(len(parts)):
                if parts[start:] in self._paths:
                    return self._paths[parts[start:]]
            ending_so = [path for own, path in self._paths.items() if own[-len(parts) :] == parts]
            if len(ending_so) == 1:
                return ending_so[0]
        return None

    def within(self, text: str) -> str | None:
        """Return speech whose name is a part of a marker, as "17" is of "stim_17"."""
        text = text[:LONGEST_SEARCHED]
        phrases = re.findall(r"[\w.-]+", text)  # "stim_17b" of "go stim_17b"
        tails = []  # "17b"
        for phrase in phrases:
            tails += [phrase[cut.end() :] for cut in re.finditer(r"[_.-]", phrase)]
        words = re.findall(r"[^\W_]+|\d+", text)  # "stim" and "17b"
        numbers = re.findall(r"\d+", text)  # "17"
        for part in phrases + tails + words + numbers:
            name = self.find(part)
            if name:
                return name
        return None
