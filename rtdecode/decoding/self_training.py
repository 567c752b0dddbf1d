"""Self-training for `auto`: refitting the whole model on the last minutes of the run.

Every refit is validated and checked as `train` does it. Until its verdict is that the brain clearly
follows the speech, the model gives no evidence: its scores rank the candidates, but no trial is
identified. That is what keeps a decoder that learns from its own guesses from convincing itself.
It is the same while there is a doubt, such as a stimulus artefact, and once the response has faded.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.artefact_watch import DOUBT, NO_MORE_DOUBT
from rtdecode.decoding.events import EventCallback, LearningEvent
from rtdecode.decoding.filters import BrainFilter
from rtdecode.decoding.learner import SETTLED, Learner, Swap
from rtdecode.decoding.refitter import Refitter
from rtdecode.decoding.response_watch import HAS_FADED, IS_BACK, Fading
from rtdecode.decoding.scorer import Hop
from rtdecode.decoding.speech_source import SpeechSource
from rtdecode.decoding.stretches import WORTH_CUTTING, HeardStretch, Stretches
from rtdecode.models.model import Model
from rtdecode.models.summary import CLEARLY_BELOW, FOLLOWS_BELOW, WHAT_TO_CHECK, caveats
from rtdecode.training.auto import NO_EVIDENCE, OPENING, AutoFit, AutoTrainer

NO_RESPONSE = "no response"  # the cause of that warning

# All in seconds.
HORIZON = 600.0  # of trials that are kept
FIRST_FIT = 12.0  # of trials
INTERVALS = (10.0, 60.0)  # the least and the most between two refits
INTERVAL_SHARE = 0.25  # of the seconds that a refit has, as it takes longer with more
SWAP_SHARE = 0.6  # of that interval, which it may take
WORRYING = 480.0  # of trials with no sign of a response, after which the operator is warned
SHORTEST_SINCE_SHIFT = 40.0

MISFIT = -10.0  # the evidence over the latest stretches below which the cap may have shifted
UNDECIDED = "Meanwhile, trials stay undecided."


class _Refit(NamedTuple):
    fit: AutoFit
    swap: Swap  # its model gives no evidence unless the refit is sure
    stretches: Sequence[HeardStretch]  # that it rests on
    follows: bool  # whether the brain does so in those, beyond doubt
    is_sure: bool  # whether it also does so lately


class SelfTrainer(Learner[_Refit | None]):
    """Refit the whole model on the latest stretches of a run, for `auto`.

    With `are_talkers`, the candidates of every trial speak at once.

    Attributes
    ----------
    learnt : Model or None
        The last refit that was sure or, if none ever was, the last of all.
    was_sure : bool
    """

    def __init__(
        self,
        trainer: AutoTrainer,
        speech: SpeechSource,
        are_talkers: bool,
        refitter: Refitter,
        emit: EventCallback,
    ) -> None:
        super().__init__(trainer.first.rate, refitter, emit)
        self._trainer = trainer
        self._judge = trainer.first  # the model that gives the stretches' evidence
        self._speech = speech
        self._are_talkers = are_talkers
        self._stretches = Stretches(self._rate, HORIZON)
        self._fading = Fading()
        self._is_on_prior = trainer.options.prior_model is not None
        self._is_opening = not self._is_on_prior
        self._follows = False
        self._kind_of_doubt: list[str] = []
        self._caveats: list[str] = []  # of the latest refit
        self.is_learning = not self._is_on_prior
        self.learnt: Model | None = None
        self.was_sure = False

    def attach(self, brain_filter: BrainFilter) -> None:
        super().attach(brain_filter)
        brain_filter.keep_signal(INTERVALS[1] + WORTH_CUTTING + SETTLED)
        if self._is_opening:
            self._first_due = self.due
            self.due = round(OPENING * self._rate)

    def step(self) -> Swap | None:
        """Do what is due. The first thing is to let a blank model detect bad channels."""
        if not self._is_opening:
            return super().step()
        assert self._brain_filter.signal is not None
        opening, _ = self._brain_filter.signal.read(0.0, 1.0, self.due)
        self._is_opening = False
        self.due = self._first_due
        return Swap(self._trainer.detecting_bad_channels(opening), self._speech)

    def collect(self, hop: Hop) -> None:
        self._stretches.collect(hop, self._judge)

    def finish(self) -> None:
        if self.is_learning:
            self._warn_of_no_response()

    def _pace(self) -> tuple[float, float]:
        seconds = self._stretches.seconds_in(self._stretches.kept)
        interval = float(np.clip(INTERVAL_SHARE * seconds, *INTERVALS))
        return interval, SWAP_SHARE * interval

    def _refit_of(self, until: float) -> Callable[[], _Refit | None] | None:
        assert self._brain_filter.signal is not None
        new = self._stretches.settle(until, self._brain_filter.signal)
        for stretch in new if self._follows else ():
            self._fading.add(stretch.evidence, self._stretches.seconds_in([stretch]))
        kept = list(self._stretches.kept)
        if not new or self._stretches.seconds_in(kept) < FIRST_FIT:
            return None
        trials = {stretch: stretch.as_trial(until, self._are_talkers) for stretch in kept}
        since_shift = self._since_a_shift(kept)
        # Once the brain has been found to follow, the plain test is enough.
        follows_below = FOLLOWS_BELOW if self._follows else CLEARLY_BELOW
        has_faded = self._fading.has_faded

        def fit(stretches: Sequence[HeardStretch], p_below: float, is_stale: bool) -> _Refit | None:
            fitted = self._trainer.fit([trials[stretch] for stretch in stretches])
            if fitted is None:
                return None
            follows = fitted.p_value < p_below and not (
                fitted.doubts or caveats(fitted.model.quality)
            )
            is_sure = follows and not is_stale
            model = fitted.model if is_sure else replace(fitted.model, calibration=NO_EVIDENCE)
            swap = Swap(model, self._speech.for_model(model))
            return _Refit(fitted, swap, stretches, follows, is_sure)

        def refit() -> _Refit | None:
            """Fit on the signal since a shift if that gives a sure model, and else on all of it.

            The earlier signal is not forgotten otherwise, as the listener may only be dozing.
            """
            of_later = fit(since_shift, CLEARLY_BELOW, is_stale=False) if since_shift else None
            if of_later is not None and of_later.is_sure:
                return of_later
            return fit(kept, follows_below, is_stale=has_faded)

        return refit

    def _since_a_shift(self, kept: list[HeardStretch]) -> list[HeardStretch]:
        """Return the stretches from the moment at which the model seems to have stopped fitting."""
        from_each_on = np.cumsum([stretch.evidence for stretch in reversed(kept)])[::-1]
        start = len(kept) - 1 - int(from_each_on[::-1].argmin())
        later = kept[start:]
        is_enough = self._stretches.seconds_in(later) >= SHORTEST_SINCE_SHIFT
        return later if start > 0 and from_each_on[start] < MISFIT and is_enough else []

    def _take(self, result: _Refit | None) -> Swap | None:
        if result is None:
            return None
        kept = self._stretches.kept
        n_forgotten = kept.index(result.stretches[0])
        del kept[:n_forgotten]
        self._follows = result.follows
        self._is_on_prior = self._is_on_prior and not result.is_sure
        self.is_learning = not (result.is_sure or self._is_on_prior)
        if result.is_sure or not self.was_sure:
            self.learnt = result.fit.model
        self._report(result)
        self.was_sure = self.was_sure or result.is_sure
        if n_forgotten or not result.follows:
            self._fading = Fading()
        if self._is_on_prior:
            return None
        self._judge = result.fit.model if result.follows else result.swap.model
        return result.swap

    def _report(self, refit: _Refit) -> None:
        """Emit a refit's `learning` event, and begin or end the warnings that it calls for."""
        model, p_value, doubts = refit.fit
        seconds = self._stretches.seconds_in(refit.stretches)
        quality = model.quality
        self._caveats = caveats(quality)
        self._emit_now(
            LearningEvent(
                is_sure=refit.is_sure,
                on_prior=self._is_on_prior,
                seconds=round(seconds, 1),
                p_value=p_value,
                accuracy=quality.get("accuracy"),
                chance=quality.get("chance"),
                candidates=quality.get("candidates"),
                window=quality.get("window"),
                sound_delay=model.settings.get("sound_delay", 0.0),
            )
        )
        # A doubt's figures change with each refit, but its first words only with its kind.
        kind = doubts[0].split()[:3] if doubts else []
        if kind and kind != self._kind_of_doubt:
            self._standing.discard(DOUBT)
        self._kind_of_doubt = kind
        if doubts:
            self._warn(DOUBT, f"{doubts[0]} {UNDECIDED}" if self.is_learning else doubts[0])
        else:
            self._resolve(DOUBT, NO_MORE_DOUBT)

        if not self.is_learning:
            found = IS_BACK if self.was_sure else "The brain's response has been found after all."
            self._resolve(NO_RESPONSE, found)
        elif refit.follows:
            self._warn(NO_RESPONSE, f"{HAS_FADED.format(seconds=self._fading.seconds)} {UNDECIDED}")
        elif seconds >= WORRYING or self.was_sure:
            self._warn_of_no_response()

    def _warn_of_no_response(self) -> None:
        if DOUBT in self._standing:  # which is the better reason
            return
        seconds = self._stretches.seconds_in(self._stretches.kept)
        advice = " ".join(self._caveats) or WHAT_TO_CHECK
        self._warn(
            NO_RESPONSE,
            f"After {seconds:.0f} s of trials there is no sure sign that this brain "
            f"follows the speech, so trials stay undecided. {advice}",
        )
