"""Fourier transforms, convolutions and filters, against the plain call."""

import numpy as np
import pytest
from scipy import fft, signal

import batlab as bat
from batlab.compiler.ir.graph import walk

from .checks import Graph
from .machine import Compiled, agree, function_of, rows

rng = np.random.default_rng(15)
POINT = {"v": rng.normal(size=60), "T": rng.normal(size=(3, 4, 6))}

CALLS = """
np.fft.fft(v, 77) ; np.fft.ifft(v + 1j * v[::-1], 13 * 8) ; np.fft.fft(v, 1) ; np.fft.fft(T, 17, 1)
np.fft.fft(v, 131) ; np.fft.irfft(v + 1j * v**2, 31, norm="ortho") ; np.fft.hfft(v[:9] + 1j * v[9:18])
np.fft.ihfft(v, norm="forward") ; fft.rfft(x=T, axis=1, workers=2) ; fft.ifftn(T) ; fft.rfftn(T, (4, 7))
np.fft.irfft2(np.fft.rfft2(T) ** 2) ; fft.irfftn(T + 1j, axes=(2, 0)) ; fft.hfft2(T * 1j + T**2)
np.fft.fftshift(fft.fft([v[0], v[1] * 1j, 2])) ; fft.ifftshift(T, axes=1) ; fft.rfftfreq(8, d=2 + v[0] ** 2)
fft.idstn(T, 3, (3, 4), (0, 2)) ; fft.dct(T + 1j * T**2, n=5, axis=0) ; signal.fftconvolve(v[:40], v, "same")
signal.fftconvolve(v[:40], v, "valid") ; signal.fftconvolve(v + 1j, v[:3])
signal.fftconvolve(T, T[:1, :2], axes=(1, 2)) ; signal.oaconvolve(T[:2, :2], T, "valid")
signal.correlate(v[:7], v[:12], "same") ; signal.convolve(v, v, method="fft")
signal.lfilter([1], [1, 0.5 * np.tanh(v[0])], v) ; signal.lfilter(v[:3], [2, 0.3 * v[3], 0.1], T, axis=1)
signal.lfilter(v[:20], [2, 0.3], v, zi=v[:19]) ; signal.lfilter(v[:3], 1, v) ; signal.lfilter(v[0], 2, T)
signal.lfilter([1, 2], [1, 0.2], T, 0, T[:1]) ; signal.lfilter(*signal.butter(3, 0.2), v)
np.einsum("ijk,k,j->i", fft.fft(T), fft.fft(v[:6]), np.arange(4) * 1j) ; np.hstack([fft.fft(v[:4]), v[:2]])
"""


@pytest.mark.parametrize("call", rows(CALLS))
def test_a_call_agrees_with_the_plain_one(call):
    agree(function_of(call, POINT, fft=fft, signal=signal), **POINT)


@pytest.mark.parametrize("function", [fft.dct, fft.idct, fft.dst, fft.idst])
@pytest.mark.parametrize("kind", [1, 2, 3, 4])
def test_cosine_and_sine_transforms_in_every_convention(function, kind):
    conventions = [
        (norm, orthogonal) for norm in (None, "ortho", "forward") for orthogonal in (None, False, True)
    ]
    each = lambda v: [function(v, kind, norm=norm, orthogonalize=flag) for norm, flag in conventions]  # noqa: E731
    Graph(each, v=POINT["v"][:7]).check()


@pytest.mark.parametrize("length", [*np.random.default_rng(0).integers(600, 6000, 2), 3 * 5 * 7 * 64])
def test_long_transforms(length):
    agree(lambda v: fft.fft(v), v=np.random.default_rng(length).normal(size=length))


def test_the_work_of_a_convolution_grows_as_n_log_n():
    def work(n):
        graph = Graph(lambda a: signal.fftconvolve(np.ones(n) * a, np.exp(-a * np.arange(n))), a=0.1)
        return sum(node.primitive.cost(node) for node in walk([graph.node]))

    assert work(16_000) < 25 * work(1000)


def test_a_direct_convolution_keeps_the_digits_of_its_tails():
    tail = np.exp(-np.arange(80.0))
    agree(lambda a: np.log(signal.convolve(tail**a, tail, method="direct")), a=1.1)


def test_a_filter_of_any_length_has_the_same_code():
    def compiled(n):
        x = np.random.default_rng(n).normal(size=n)
        return Compiled(lambda a, b: np.mean(signal.lfilter([1, b], [1, -a, 0.1], x) ** 2), a=0.6, b=0.3)

    short, long = compiled(100), compiled(100_000)
    long.check()
    assert len(walk([long.node])) == len(walk([short.node]))


def test_a_posterior_may_hold_scipys_transform_itself():
    transform = fft.rfft  # as after `from scipy.fft import rfft`
    posterior = bat.Posterior(lambda a: -abs(transform(a * POINT["v"]))[1], bat.Prior(a=bat.Uniform(0, 1)))
    assert posterior.backend == "traced"
