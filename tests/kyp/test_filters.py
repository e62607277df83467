"""The filters that SciPy designs, where their poles crowd most."""

import numpy as np
import pytest
import scipy.signal as signal

import difflmi as dl
from difflmi import kyp

EDGES = {
    "lowpass": [1e-4, 0.99],
    "highpass": [1e-4, 0.3],
    "bandpass": [(1e-4, 2e-4), (1e-4, 0.9)],
    "bandstop": [(0.3, 0.301), (1e-4, 0.9)],
}


def assert_same_roots(found, expected, tolerance):
    distance = np.abs(np.asarray(found)[:, None] - expected)
    assert distance.shape[0] == len(expected)
    assert max(distance.min(axis=0).max(), distance.min(axis=1).max()) <= tolerance


@pytest.mark.parametrize("family", ["butter", "cheby1", "cheby2", "ellip", "bessel"])
@pytest.mark.parametrize("analog", [False, True])
def test_poles_and_peak_gain_of_twenty_states(family, analog):
    for kind, choices in EDGES.items():
        for edges in choices:
            design = (20 // np.size(edges), edges, 0.1, 100, kind, analog, family)
            zpk = signal.iirfilter(*design, output="zpk")
            # Rounding the coefficients of sections moves the filter itself by this much.
            for source, accuracy in ((zpk, 1e-8), (signal.iirfilter(*design, output="sos"), 1e-6)):
                system = dl.as_state_space(source, dt=not analog)
                assert_same_roots(system.poles(), zpk[1], 1e-4 * accuracy * np.abs(zpk[1]).max())
                assert kyp.peak_gain(system).value == pytest.approx(1, rel=accuracy)


def test_sections_of_far_apart_poles_alternate():
    zpk = signal.cheby1(10, 1, [1e-4, 1e3], "bandstop", analog=True, output="zpk")
    assert kyp.peak_gain(zpk).value == pytest.approx(1, rel=1e-5)


def test_sections_of_odd_order_gain_no_state():
    system = dl.as_state_space(signal.ellip(7, 1, 60, 0.2, output="sos"), dt=True)
    poles = signal.ellip(7, 1, 60, 0.2, output="zpk")[1]
    assert_same_roots(np.linalg.eigvals(system.A), poles, 1e-14)


@pytest.mark.parametrize(
    ("b", "a"),
    [signal.butter(4, [0.5, 40], "band", fs=1000), signal.butter(8, 0.015), signal.butter(8, 0.98)],
)
def test_polynomials_get_the_gain_of_their_coefficients(b, a):
    result = kyp.peak_gain(signal.dlti(b, a))

    def gain(frequency):
        """In integers, at a rational point of the circle."""
        t = round(np.tan(frequency / 2) * 2**40)
        x, y, scale = 2**80 - t**2, 2**41 * t, 2**80 + t**2
        squares = []
        for coefficients in (b, a):
            real = imaginary = 0
            for power, c in enumerate(coefficients):
                term = int(c * 2.0**200) * scale**power
                real, imaginary = real * x - imaginary * y + term, real * y + imaginary * x
            squares.append(real**2 + imaginary**2)
        return np.sqrt(squares[0] / squares[1])

    assert result.value == pytest.approx(gain(float(result.frequency)), rel=1e-9)
    assert result.value >= max(map(gain, np.geomspace(1e-3, 3.14, 500))) * (1 - 1e-9)


def test_a_value_that_rounding_swamps_is_refused():
    """Where the canonical form gives out depends on rounding, so the cut-off sweeps past it."""
    statuses = set()
    for cutoff in np.linspace(0.013, 0.018, 21):
        b, a = signal.butter(8, cutoff)
        canonical = dl.StateSpace(*signal.tf2ss(b, a), dt=True)
        result = kyp.peak_gain(canonical, throw=False)
        statuses.add(int(result.status))
        if result.ok:
            shifted = float(kyp.peak_gain(signal.dlti(b, a)).value)
            assert result.value == pytest.approx(shifted, rel=1e-5)
        else:
            assert not np.isfinite(result.value)
            with pytest.raises(dl.SolveError, match=r"lose a filter.*zpk.*sos"):
                kyp.peak_gain(canonical)
    assert {dl.Status.OPTIMAL, dl.Status.UNVERIFIED} <= statuses
