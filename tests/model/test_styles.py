import numpy as np
import pytest

import batlab as bat
from tests.cases.likelihoods import CASES, plain
from tests.model.checks import central_differences

AT_LEAST = {"traced": {"traced"}, "numba": {"traced", "numba"}, "python": {"traced", "numba", "python"}}


@pytest.mark.parametrize("name", CASES)
def test_style_gives_the_plain_value_and_its_gradient(name):
    function, point, backend = CASES[name]
    prior = bat.Prior({key: bat.Normal(value, 0.1 * np.abs(value)) for key, value in point.items()})
    posterior = bat.Posterior(function, prior)
    assert posterior.backend in AT_LEAST[backend], posterior.explain()
    assert posterior.log_likelihood(point) == pytest.approx(plain(function, point), rel=1e-9)
    expected = central_differences(lambda p: plain(function, p) + prior.logpdf(p), point)
    found = posterior.gradient(point)
    for key in point:
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-5, atol=1e-5)
