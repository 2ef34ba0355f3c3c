import numpy as np
import pytest
from scipy import special, stats

from batlab.jit import kernel
from batlab.kernels.philox import fill_normal, new_stream, next_word, seek, student_factor, uniform
from batlab.kernels.vectors import add_product, assign, dot, multiply

KEY = 0xFEDCBA9876543210_0123456789ABCDEF


@kernel(_nrt=False)
def generate(stream, step, freedom, words, uniforms, normals, factors):
    seek(stream, step)
    for i in range(len(words)):
        words[i] = next_word(stream)
    for i in range(len(uniforms)):
        uniforms[i] = uniform(stream)
    fill_normal(stream, normals)
    for i in range(len(factors)):
        factors[i] = student_factor(stream, freedom, factors[i : i + 1])


def draw(stream, step=0, freedom=1.0, words=0, uniforms=0, normals=0, factors=0):
    out = np.empty(words, np.int64), np.empty(uniforms), np.empty(normals), np.empty(factors)
    generate(stream, step, freedom, *out)
    return out


@pytest.mark.parametrize(("key", "chain", "phase", "step"), [(0, 0, 0, 0), (KEY, 3, 7, 2**40 + 1)])
def test_the_stream_is_numpys(key, chain, phase, step):
    reference = np.random.Philox(key=key, counter=np.array([0, step, phase, chain], np.uint64))
    words, uniforms, _, _ = draw(new_stream(key, chain, phase), step, words=1001, uniforms=50)
    assert np.array_equal(words.view(np.uint64), reference.random_raw(1001))
    assert np.array_equal(uniforms, np.random.Generator(reference).random(50))


def test_a_step_does_not_depend_on_what_was_drawn_before():
    used = new_stream(KEY, 1, 2)
    draw(used, step=4, words=7)
    assert np.array_equal(draw(used, step=5, words=9)[0], draw(new_stream(KEY, 1, 2), step=5, words=9)[0])


def test_normals_are_normal_out_to_the_far_tail():
    normals = draw(new_stream(KEY, 0, 0), normals=8_000_000)[2]
    half = np.r_[np.linspace(0, 3.6, 200), 3.7, 3.85, 4.0, 4.3, 4.6, np.inf]
    edges = np.r_[-half[:0:-1], half]
    counts, expected = np.histogram(normals, edges)[0], len(normals) * np.diff(special.ndtr(edges))
    assert stats.chisquare(counts, expected).pvalue > 1e-3
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4.5


@pytest.mark.parametrize("freedom", [0.5, 1.0, 2.0, 20.0])
def test_student_factors_come_from_a_chi_square(freedom):
    factors = draw(new_stream(KEY, 0, 0), freedom=freedom, factors=100_000)[3]
    assert stats.kstest(freedom / factors**2, stats.chi2(freedom).cdf).pvalue > 1e-3


@kernel(_nrt=False)
def combine(out, a, b):
    assign(out[0], a)
    multiply(out[1], a, b)
    add_product(out[2], a, 3.0, b)
    return dot(out[0], b)


@pytest.mark.parametrize("length", [0, 1, 3, 4, 5, 8, 11, 16, 37, 100])
def test_vector_loops_stop_at_the_length_of_their_first_operand(length):
    a, b = np.random.default_rng(length).normal(size=(2, length + 20))
    memory = np.full(3 * length + 20, 7.0)
    total = combine(memory[: 3 * length].reshape(3, length), a, b)
    a, b = a[:length], b[:length]
    assert total == pytest.approx(a @ b, abs=1e-13)
    np.testing.assert_allclose(memory, np.r_[a, a * b, a + 3 * b, np.full(20, 7.0)], atol=1e-14)
