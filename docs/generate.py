"""Write the page of options from the code."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from rtdecode.options.running import DecodingOptions
from rtdecode.support.options import Declaration, declarations
from rtdecode.training.options import MethodOptions
from rtdecode.training.registry import METHODS, method_class

INTRODUCTION = """\
# Options

`python docs/generate.py` writes this page from the code. Defaults are as a command line gives
them; in Python, values with commas are tuples.
"""
DECODING = """\
## Decoding

`Live` and `decode` take these as keywords. `rtdecode run` and `rtdecode decode` take them as flags,
with dashes; `audio_channels` is `--audio-channel`, and only Python has `wait_for_onset`.
"""
TRAINING = """\
## Every method

Give these to `train` or `evaluate` as keywords, or to the commands as `--set NAME=VALUE`.
`rtdecode methods METHOD` prints them too. A ridge is relative to the mean eigenvalue, so no result
depends on the unit.
"""


def options_page() -> str:
    common = {option.name: option for option in declarations(MethodOptions)}
    lines = [INTRODUCTION, DECODING, *table(declarations(DecodingOptions))]
    lines += [TRAINING, *table(common.values())]
    for name in METHODS:
        method = method_class(name)
        particular = [
            option for option in declarations(method.options_type) if is_own(option, common)
        ]
        lines += [f"## `{name}`\n", f"{method.summary()}\n", *table(particular, common)]
    return "\n".join(lines)


def is_own(option: Declaration, common: dict[str, Declaration]) -> bool:
    return option.name not in common or option.default != common[option.name].default


def table(
    options: Iterable[Declaration], explained: dict[str, Declaration] | None = None
) -> Iterator[str]:
    yield "| Option | Takes | Default | Meaning |"
    yield "|---|---|---|---|"
    for option in options:
        earlier = (explained or {}).get(option.name)
        meaning = "As above." if earlier and earlier.meaning == option.meaning else option.meaning
        default = f"`{option.default_text}`" if option.default_text else ""
        yield f"| `{option.name}` | {option.kind.description} | {default} | {meaning} |"
    yield ""


if __name__ == "__main__":
    Path(__file__).with_name("options.md").write_text(options_page(), encoding="utf-8")
