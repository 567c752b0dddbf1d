"""Online adaptation: refitting the brain filter's last stage to the recent signal.

The speech of that signal is known or guessed. The speech filter stays as it is.

This serves any model whose last stage is spatial, and takes a whitened signal z to the variates
u = z F. The signal is modelled as

    z = v Aᵀ + noise

for the speech's variates v and a spatial pattern A. A refit estimates A and the noise covariance C
(taken to be that of z) anew from sums with exponential forgetting, and takes the filter C⁻¹ A.
With the training's covariance C₀ and the shrinkage λ, that is computed as

    F = (C + λ I)⁻¹ (C₀ + λ I) A,  scaled to give outputs of unit variance
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtdecode.decoding.events import AdaptedEvent, EventCallback
from rtdecode.decoding.filters import BrainFilter
from rtdecode.decoding.learner import Learner, Swap
from rtdecode.decoding.onset import LiveTrial
from rtdecode.decoding.refitter import Refitter
from rtdecode.decoding.scorer import Hop
from rtdecode.dsp.fir import Fir
from rtdecode.models.linalg.covariance import output_energy
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

MEMORIES = (30.0, 120.0, 600.0)  # seconds over which the sums of each refit fade
JUDGING = 120.0  # seconds over which the filters' predictions are compared
MIN_LEAD = 2.0  # standard errors by which a refit must be ahead of the trained filter
SHRINKAGE = 0.15  # of the mean eigenvalue, added to the diagonal of C
NOISE_SAMPLES = 30  # for each input, before the recent noise counts as much as the trained

# All in seconds of signal.
REFIT_EVERY = 10.0
REFIT_TIME = 2.0  # from the start of a refit to the swap
PATIENCE = 60.0  # for which signal waits for its speech to be identified


@dataclass(frozen=True, eq=False)
class FadingSums:
    """Weighted sums of products of z and v, with exponential forgetting of older samples."""

    zz: Array
    zv: Array
    vv: Array
    vv_faded_twice: Array  # the diagonal of vv, which so gives the variance of zv
    weight: float

    def extended(self, new: "FadingSums", keep: float) -> "FadingSums":
        """Return `keep` × these sums + the `new` ones."""
        return FadingSums(
            keep * self.zz + new.zz,
            keep * self.zv + new.zv,
            keep * self.vv + new.vv,
            keep**2 * self.vv_faded_twice + new.vv_faded_twice,
            keep * self.weight + new.weight,
        )


@dataclass(frozen=True, eq=False)
class Adaptation:
    """Competing spatial filters: the trained one, and then a refit for each of MEMORIES.

    Each is judged on new data before it learns from them, and the best is used. So while nothing
    changes, the trained filter stays unless a refit truly predicts better.

    Attributes
    ----------
    rate : float
    covariance : array, shape (n_inputs, n_inputs)
        Of z in training.
    sums : tuple of FadingSums
    filters : tuple of array, each of shape (n_inputs, n_variates)
    leads : array, shape (n_rivals,)
        By how much each filter's Σ u·v has lately beaten the trained one's.
    lead_variances : array, shape (n_rivals,)
        The variance that noise alone would give the leads.
    """

    rate: float
    covariance: Array
    sums: tuple[FadingSums, ...]
    filters: tuple[Array, ...]
    leads: Array
    lead_variances: Array

    @classmethod
    def start(cls, model: Model) -> "Adaptation":
        """Return the state before any signal, in which every filter is the trained one."""
        last = model.brain[-1]
        covariance = model.record.whitened_covariance
        if covariance is None or not isinstance(last, Fir) or len(last.taps) > 1:
            raise InputError(
                f'A "{model.method}" model cannot adapt, as its brain filter does not end in a '
                "spatial filter on a whitened signal. Train one with the default method."
            )
        trained = last.taps[0].astype(np.float64)
        n_inputs, n_variates = trained.shape
        no_sums = _sums_of(np.zeros((0, n_inputs)), np.zeros(0), np.zeros((0, n_variates)))
        n_rivals = 1 + len(MEMORIES)
        return cls(
            model.rate,
            covariance,
            sums=(no_sums,) * len(MEMORIES),
            filters=(trained,) * n_rivals,
            leads=np.zeros(n_rivals),
            lead_variances=np.zeros(n_rivals),
        )

    @property
    def choice(self) -> int:
        """The filter in use: 0 for the trained one, else 1 + an index in MEMORIES."""
        is_clear = self.leads > MIN_LEAD * np.sqrt(self.lead_variances)
        return int(np.argmax(np.where(is_clear, self.leads, 0)))

    @property
    def stage(self) -> Fir:
        """The filter in use, as the brain filter's last stage."""
        return Fir(self.filters[self.choice][None])

    def after(self, z: Array, w: Array, v: Array) -> "Adaptation":
        """Return the state after more signal whose speech is known."""
        seconds = len(z) / self.rate
        new = _sums_of(z.astype(np.float64), w, v.astype(np.float64))
        trained = self.filters[0]

        leads, variances = np.array([_lead(rival, trained, new) for rival in self.filters]).T
        keep = np.exp(-seconds / JUDGING)
        sums = tuple(
            old.extended(new, np.exp(-seconds / memory))
            for old, memory in zip(self.sums, MEMORIES, strict=True)
        )
        return replace(
            self,
            sums=sums,
            filters=(trained, *map(self._refit, sums)),
            leads=keep * self.leads + leads,
            lead_variances=keep**2 * self.lead_variances + variances,
        )

    def _refit(self, sums: FadingSums) -> Array:
        trained = self.filters[0]
        n_inputs = len(trained)
        prior_weight = NOISE_SAMPLES * n_inputs
        covariance = (sums.zz + prior_weight * self.covariance) / (sums.weight + prior_weight)

        # z is about white, so each trained pattern lies along its filter.
        pattern = trained / (trained * trained).sum(axis=0)
        energies = np.diag(sums.vv) + 1e-12
        change = (sums.zv - pattern @ sums.vv) / energies
        # The James–Stein estimate of how much of that change is real.
        by_chance = np.trace(covariance) * sums.vv_faded_twice / energies**2
        real_share = np.maximum(1 - by_chance / ((change * change).sum(axis=0) + 1e-30), 0)
        pattern = pattern + real_share * change

        # Relative to the training's covariance, so that with no change the trained filter returns.
        shrinkage = SHRINKAGE * np.trace(self.covariance) / n_inputs * np.eye(n_inputs)
        refit = np.linalg.solve(covariance + shrinkage, (self.covariance + shrinkage) @ pattern)
        return refit / np.sqrt(output_energy(refit, covariance))


def _sums_of(z: Array, w: Array, v: Array) -> FadingSums:
    weighted_z = z.T * w
    vv = (v.T * w) @ v
    return FadingSums(weighted_z @ z, weighted_z @ v, vv, np.diag(vv), float(w.sum()))


def _lead(rival: Array, trained: Array, new: FadingSums) -> tuple[float, float]:
    """Return a filter's Σ u·v minus the trained one's, and the variance of that difference."""

    def variances(filters: Array) -> Array:
        return output_energy(filters, new.zz) / max(new.weight, 1e-9)

    # Both are brought to unit variance, so that a louder filter gains nothing.
    rival = rival / np.sqrt(variances(rival) + 1e-12)
    trained = trained / np.sqrt(variances(trained) + 1e-12)
    difference = rival - trained
    return (difference * new.zv).sum(), variances(difference) @ np.diag(new.vv)


@dataclass(frozen=True, eq=False)
class _KeptHop:
    """One hop: the last stage's input z, its weights, and every candidate's variates."""

    trial: LiveTrial
    ends_at: float
    z: Array
    w: Array
    v: Array


class Adapter(Learner[Adaptation]):
    """Adapt the model's spatial filter during a run, from hops whose speech is known.

    `mode` is "known", or "confident" to trust the decoder's own answers too.
    """

    def __init__(self, model: Model, mode: str, refitter: Refitter, emit: EventCallback) -> None:
        super().__init__(model.rate, refitter, emit)
        self._model = model
        self._adaptation = Adaptation.start(model)
        self._trusts_answers = mode == "confident"

    def attach(self, brain_filter: BrainFilter) -> None:
        super().attach(brain_filter)
        brain_filter.keep_inputs()
        self._hops: list[_KeptHop] = []

    def collect(self, hop: Hop) -> None:
        """Keep a hop, if its speech is known or may yet be identified."""
        inputs = self._brain_filter.inputs
        assert inputs is not None
        if self._trusts_answers or hop.trial.heard is not None:
            z, w = inputs.read(hop.position, hop.clock_ratio, len(hop.v))
            self._hops.append(_KeptHop(hop.trial, hop.ends_at, z, w, hop.v))

    def _pace(self) -> tuple[float, float]:
        return REFIT_EVERY, REFIT_TIME

    def _refit_of(self, until: float) -> Callable[[], Adaptation] | None:
        labelled = self._take_labelled(until)
        if not labelled:
            return None
        return partial(self._adaptation.after, *map(np.concatenate, zip(*labelled, strict=True)))

    def _take_labelled(self, until: float) -> list[tuple[Array, Array, Array]]:
        """Return z, w and the heard v of each block whose speech was known by `until`."""
        labelled = []
        waiting = []
        for block in self._hops:
            if block.ends_at > block.trial.cut_at + 0.5 / self._rate:
                continue  # decoded before a late marker showed that the trial was over
            heard = self._heard_in(block.trial, until)
            if heard is not None and block.ends_at <= until:
                labelled.append((block.z, block.w, block.v[:, :, block.trial.names.index(heard)]))
            elif block.ends_at > until - PATIENCE:
                waiting.append(block)
        self._hops = waiting
        return labelled

    def _heard_in(self, trial: LiveTrial, until: float) -> str | None:
        if trial.heard is not None:
            return trial.heard
        was_identified = trial.identified_at <= min(until, trial.cut_at)
        if trial.origin.at_rest:  # any answer was a false one
            return None
        return trial.identified if self._trusts_answers and was_identified else None

    def _take(self, result: Adaptation) -> Swap | None:
        choice = result.choice
        stays_trained = self._adaptation.choice == 0 and choice == 0
        self._adaptation = result
        if stays_trained:
            return None
        memory = MEMORIES[choice - 1] if choice else None
        advantage = round(float(result.leads[choice]), 2)
        self._emit_now(AdaptedEvent(memory=memory, advantage=advantage))
        return Swap(replace(self._model, brain=(*self._model.brain[:-1], result.stage)))
