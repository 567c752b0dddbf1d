"""The figures of a block of selections, alike for a run and for the prediction of an evaluation.

A *cued* trial has a target, a trial of *rest* has talkers who are all to be ignored, and a *free*
trial has neither. Of the cued trials, with N options each,

    accuracy    P = right / (right + wrong), so among those that got a selection
    undecided   the share that got none
    ITR         B × (right + wrong) / the minutes that all of them took, with their pauses

Here B is Wolpaw's bits for a selection among N at the accuracy P. A trial takes the time from its
onset to the next onset of its block.

Wolpaw, Birbaumer, McFarland, Pfurtscheller and Vaughan (2002). Brain-computer interfaces for
communication and control. Clinical Neurophysiology 113(6), 767–791.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, TypedDict

from rtdecode.speech.scene import block_in
from rtdecode.support.metadata import Value


class BlockFigures(TypedDict):
    """The figures of one block. Shares run from 0 to 1; what its trials cannot give is None."""

    block: Value  # its name; None if the trials have none
    cued: int  # trials
    right: int
    wrong: int
    accuracy: float | None
    chance: float | None
    undecided: float | None
    time: float | None  # the mean seconds from the onset to a selection, in cued and free trials
    pause: float | None  # the mean seconds from a cued trial's answer or end to the next onset
    bits_per_minute: float | None
    rest: int  # trials
    rest_seconds: float
    false_selections: int
    false_per_minute: float | None
    free: int  # trials
    free_selections: int


def bits_per_selection(accuracy: float, n_options: int) -> float:
    """Return Wolpaw's bits in one selection; 0 at or below chance.

    A selection among N at the accuracy P holds log₂ N + P log₂ P + (1 − P) log₂((1 − P) / (N − 1)).
    """
    if accuracy <= 1 / n_options:
        return 0.0
    bits = math.log2(n_options) + accuracy * math.log2(accuracy)
    wrong = 1 - accuracy
    if wrong:
        bits += wrong * math.log2(wrong / (n_options - 1))
    return bits


@dataclass
class Block:
    """The counts of one block's trials. `seconds` is always to a trial's selection, or its end."""

    name: Value = None
    n_cued: int = 0
    cued_seconds: float = 0.0
    n_selected: Counter[int] = field(default_factory=Counter)  # cued trials, by their options
    n_right: Counter[int] = field(default_factory=Counter)  # likewise
    n_right_by_chance: float = 0.0  # if every cued trial got a selection
    n_pauses: int = 0
    pause_seconds: float = 0.0
    n_rest: int = 0
    rest_seconds: float = 0.0
    n_false: int = 0
    n_free: int = 0
    n_free_selected: int = 0
    selection_seconds: float = 0.0  # of the cued and free trials that got one

    def add_cued(self, seconds: float, n_options: int, is_right: bool | None) -> None:
        """Count a trial with a target. `is_right` is None if it was undecided."""
        self.n_cued += 1
        self.cued_seconds += seconds
        self.n_right_by_chance += 1 / n_options
        if is_right is not None:
            self.n_selected[n_options] += 1
            self.n_right[n_options] += is_right
            self.selection_seconds += seconds

    def add_pause(self, seconds: float) -> None:
        """Count the time from a cued trial's selection or end to the next onset."""
        self.n_pauses += 1
        self.pause_seconds += seconds

    def add_rest(self, seconds: float, has_selection: bool) -> None:
        self.n_rest += 1
        self.rest_seconds += seconds
        self.n_false += has_selection

    def add_free(self, seconds: float, has_selection: bool) -> None:
        self.n_free += 1
        if has_selection:
            self.n_free_selected += 1
            self.selection_seconds += seconds

    def figures(self) -> BlockFigures:
        n_selected = self.n_selected.total()
        n_right = self.n_right.total()
        return BlockFigures(
            block=self.name,
            cued=self.n_cued,
            right=n_right,
            wrong=n_selected - n_right,
            accuracy=_ratio(n_right, n_selected),
            chance=_ratio(self.n_right_by_chance, self.n_cued),
            undecided=_ratio(self.n_cued - n_selected, self.n_cued),
            time=_ratio(self.selection_seconds, n_selected + self.n_free_selected),
            pause=_ratio(self.pause_seconds, self.n_pauses),
            bits_per_minute=self._bits_per_minute(),
            rest=self.n_rest,
            rest_seconds=round(self.rest_seconds, 3),
            false_selections=self.n_false,
            false_per_minute=_ratio(self.n_false, self.rest_seconds / 60),
            free=self.n_free,
            free_selections=self.n_free_selected,
        )

    def _bits_per_minute(self) -> float | None:
        """Return the ITR. A trial that no onset followed counts with the mean pause."""
        if not self.n_pauses:
            return None
        bits = sum(
            count * bits_per_selection(self.n_right[n_options] / count, n_options)
            for n_options, count in self.n_selected.items()
        )
        seconds = self.cued_seconds + self.n_cued * self.pause_seconds / self.n_pauses
        return _ratio(bits, seconds / 60)


def _ratio(numerator: float, denominator: float) -> float | None:
    return round(numerator / denominator, 4) if denominator else None


class SelectionTally:
    """Count a run's trials by their blocks, from its events alone.

    Left out are trials with no signal or sound, those that the run's end broke off before any
    answer, those under an `auto` that was still learning, and one that merely began with the first
    sample. With `pools_blocks`, all the trials count as one block.
    """

    def __init__(self, pools_blocks: bool = False) -> None:
        self._pools_blocks = pools_blocks
        self._blocks: dict[Value, Block] = {}
        self._answer: Any = None  # the `identified` or `undecided` event of the present trial
        # The latest cued trial's block, its own name for that, and the time of its answer.
        self._pause_from: tuple[Block, Value, float] | None = None

    def take(self, event: Any) -> None:
        """Take any event of a run."""
        if event.event == "onset":
            self._answer = None
            if self._pause_from is not None and self._pause_from[1] == _block_of(event):
                block, _, began = self._pause_from
                block.add_pause(event.signal_time - began)
            self._pause_from = None
        elif event.event in ("identified", "undecided"):
            self._answer = event
        elif event.event == "end" and self._answer is not None:
            self._count(event, self._answer)

    def figures(self) -> list[BlockFigures]:
        """Return each block's figures so far, in the order in which the blocks began."""
        return [block.figures() for block in self._blocks.values()]

    def _count(self, end: Any, answer: Any) -> None:
        has_selection = end.identified is not None
        is_broken_off = end.cut_short and not has_selection
        is_unmarked = end.trial == 1 and not (getattr(end, "marker", None) or end.heard)
        had_no_chance = end.best is None or hasattr(end, "learning") or hasattr(end, "no_sound")
        if is_broken_off or is_unmarked or had_no_chance:
            return
        name = None if self._pools_blocks else _block_of(end)
        block = self._blocks.setdefault(name, Block(name))
        if getattr(end, "at_rest", False):
            block.add_rest(answer.time, has_selection)
        elif end.heard is None:
            block.add_free(answer.time, has_selection)
        else:
            is_right = end.identified == end.heard if has_selection else None
            block.add_cued(answer.time, end.candidates, is_right)
            self._pause_from = block, _block_of(end), answer.signal_time


def _block_of(event: Any) -> Value:
    return block_in(getattr(event, "metadata", {}))


def block_text(figures: BlockFigures) -> str:
    """Return a block's figures as sentences for the user, without its name."""
    sentences = []
    if figures["cued"]:
        n_selected = figures["right"] + figures["wrong"]
        accuracy = "no selection"
        if figures["accuracy"] is not None:
            accuracy = (
                f"{figures['right']} of {n_selected} selections right ({figures['accuracy']:.0%}; "
                f"chance {figures['chance']:.0%})"
            )
        sentences.append(
            f"{figures['cued']} cued: {accuracy}, {figures['undecided']:.0%} undecided."
        )
    if figures["free"]:
        sentences.append(f"{figures['free']} free: {figures['free_selections']} selected.")
    if figures["time"] is not None:
        sentences.append(f"A selection takes {figures['time']:.1f} s.")
    if figures["bits_per_minute"] is not None:
        sentences.append(
            f"ITR {figures['bits_per_minute']:.1f} bit/min, with pauses of "
            f"{figures['pause']:.1f} s."
        )
    if figures["false_per_minute"] is not None:
        n_false = figures["false_selections"]
        sentences.append(
            f"{figures['rest']} at rest: {n_false} false selection{'' if n_false == 1 else 's'} in "
            f"{figures['rest_seconds']:.0f} s ({figures['false_per_minute']:.2f} a minute)."
        )
    return " ".join(sentences)


def block_lines(blocks: list[BlockFigures]) -> list[str]:
    """Return a line for each block."""
    return [
        ("Trials" if figures["block"] is None else f"Block {figures['block']}")
        + f". {block_text(figures)}"
        for figures in blocks
    ]
