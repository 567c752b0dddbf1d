import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.errors import TypingError
from scipy import signal

from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.fir import Fir, fuse_spatial_filters
from rtdecode.dsp.iir import Bandpass, Sections
from rtdecode.dsp.interpolation import Interpolation
from rtdecode.dsp.jit import compiled
from rtdecode.dsp.scaling import Gate, Scale
from rtdecode.dsp.stage import Chain, run_stages

RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((400, 6)).astype(np.float32)


def test_bandpass_is_scipys_butterworth_started_at_rest():
    sos = signal.butter(1, [1, 20], "band", fs=64, output="sos")
    expected = signal.sosfilt(sos, NOISE - NOISE[0], axis=0)
    np.testing.assert_allclose(
        run_stages([Bandpass.between(1, 20, 64)], NOISE + 1e4 * np.ones(6)), expected, atol=1e-5
    )


def test_sections_are_scipys_from_a_steady_state():
    sos = signal.butter(4, 20, fs=64, output="sos")
    steady = signal.sosfilt_zi(sos)[:, :, None] * NOISE[0]
    expected, _ = signal.sosfilt(sos, NOISE, axis=0, zi=steady)
    np.testing.assert_allclose(run_stages([Sections(sos)], NOISE), expected, atol=1e-5)


def test_bandpass_starts_afresh_after_nan():
    samples = np.r_[np.zeros(50), np.nan, np.inf, np.full(50, 1e6)][:, None]
    out = run_stages([Bandpass.between(1, 20, 64)], samples)[:, 0]
    assert np.flatnonzero(out).tolist() == [50, 51]


@pytest.mark.parametrize(("n_lags", "n_outputs"), [(1, 1), (7, 3), (20, 9)])
def test_lagged_is_a_convolution(n_lags, n_outputs):
    taps = RNG.standard_normal((n_lags, 6, n_outputs))
    expected = sum(
        signal.fftconvolve(NOISE[:, c, None], taps[:, c], axes=0)[:400] for c in range(6)
    )
    np.testing.assert_allclose(run_stages([Fir(taps)], NOISE), expected, atol=1e-4)


def test_lagged_gives_no_weight_to_what_draws_on_a_hole():
    weights = np.ones(400, np.float32)
    weights[100] = 0
    run_stages([Fir(np.ones((4, 6, 1)))], NOISE, weights)
    assert np.flatnonzero(weights == 0).tolist() == [100, 101, 102, 103]


def test_fusing_changes_the_cost_and_not_the_result():
    stages = [Fir(RNG.standard_normal((1, 6, 6))), Fir(RNG.standard_normal((3, 6, 2)))]
    assert len(fuse_spatial_filters(stages)) == 1
    np.testing.assert_allclose(
        run_stages(fuse_spatial_filters(stages), NOISE), run_stages(stages, NOISE), atol=1e-4
    )


def test_scale_ignores_artefacts_and_dead_channels():
    samples = RNG.standard_normal((5000, 3)) * [1e-13, 20.0, 0.0]
    samples[::100] *= 1000
    out = run_stages([Scale.fit(samples)], samples)
    assert out[1::100].std(axis=0) == pytest.approx([1, 1, 0], abs=0.25)
    assert np.abs(out).max() == 12


def test_repair_is_the_regression_on_the_other_channels():
    samples = (
        RNG.standard_normal((4000, 6)) @ RNG.standard_normal((6, 6))
        + RNG.standard_normal((4000, 6))
    ).astype("f4")
    holed = samples.copy()
    weights = np.ones(4000, np.float32)
    holed[:, 2] = holed[7, :4] = np.nan
    others = np.delete(samples, 2, axis=1)
    expected = others @ np.linalg.lstsq(others, samples[:, 2])[0]
    np.testing.assert_allclose(
        run_stages([Interpolation.fit(samples)], holed, weights)[8:, 2], expected[8:], atol=0.01
    )
    assert np.flatnonzero(weights == 0).tolist() == [7]


def test_gate_weighs_by_the_inverse_of_excess_power():
    weights = np.ones(400, np.float32)
    run_stages([Gate(1.0, 0.2)], np.repeat([0.5, 3.0], 200)[:, None].astype("f4"), weights)
    assert weights[[199, 399]] == pytest.approx([1, 1 / 9])


@given(st.lists(st.integers(0, 400), max_size=10))
def test_a_chain_is_blind_to_chunks(cuts):
    samples = NOISE.astype(float)
    samples[100:130] = np.nan
    samples[200:, 1] = 3.0
    stages = [
        BadChannelDetection(np.ones(6), 64.0),
        Bandpass(0.01, 0.3),
        Scale(np.ones(6)),
        Interpolation.fit(NOISE),
        Fir(np.ones((5, 6, 2))),
        Gate(1.0, 0.1),
    ]
    whole_weights = np.ones(400, "f4")
    whole = run_stages(stages, samples, whole_weights)

    cut_weights = np.ones(400, "f4")
    chain = Chain(stages, 6)
    chunks = zip(np.split(samples, sorted(cuts)), np.split(cut_weights, sorted(cuts)), strict=True)
    parts = [chain.process(chunk, weights) for chunk, weights in chunks]

    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-5)
    np.testing.assert_allclose(cut_weights, whole_weights, atol=1e-6)


def test_a_compiled_function_cannot_allocate():
    with pytest.raises((TypingError, RuntimeError), match="NRT"):
        compiled(lambda n: np.zeros(n)[0])(3)
