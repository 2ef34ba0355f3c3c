"""The default sampler against the reference draws of posteriordb."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from arviz_stats.base import array_stats

import batlab as bat
from tests.cases import posteriors

FOLDER = posteriors.DATA / "posteriordb"
REFERENCE_DRAWS = 10_000  # thinned until they are about independent


@pytest.mark.skipif(not FOLDER.exists(), reason=f"posteriordb's data are not in {FOLDER}")
@pytest.mark.parametrize("name", ["eight_schools", "kidiq", "garch", "mixture", "diamonds"])
def test_means_and_deviations_are_the_references(name):
    record = json.loads((FOLDER / f"{name}.json").read_text())
    data = {key: np.array(v) if isinstance(v, list) else v for key, v in record["data"].items()}
    samples = bat.sample(getattr(posteriors, name)(SimpleNamespace(**data)), seed=1, progress=False)
    assert samples.converged and len(record["reference"]) >= 3
    for parameter, known in record["reference"].items():
        draws = samples[parameter].values
        for values, exact in (draws, known["mean"]), ((draws - draws.mean()) ** 2, known["sd"] ** 2):
            error = values.std() * np.sqrt(1 / array_stats.ess(values, method="mean") + 1 / REFERENCE_DRAWS)
            assert abs(values.mean() - exact) < 4 * error, parameter
