"""What a release wrote must open whole, and its checkpoints must go on. A folder for each release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import batlab as bat
from tests.released.models import RUNS

HERE = Path(__file__).parent
EXPECTED = {
    listing.with_name(name): facts
    for listing in HERE.glob("*/expected.json")
    for name, facts in json.loads(listing.read_text()).items()
}
CHECKPOINTS = sorted(HERE.glob("*/*.checkpoint"))
FINISHED = [path for path in CHECKPOINTS if path in EXPECTED]
BROKEN_OFF = [path for path in CHECKPOINTS if path not in EXPECTED]

pytestmark = pytest.mark.filterwarnings("ignore::batlab.ConvergenceWarning")


def label(path):
    return f"{path.parent.name}/{path.name}"


def resumed(path, folder, shift=0.0):
    build, _ = RUNS[path.stem.partition("-")[0]]
    return bat.resume(shutil.copy(path, folder), build(shift), progress=False)


def assert_densities_are_the_models(samples):
    for place in ({"chain": 0, "draw": 0}, {"chain": -1, "draw": -1}):
        point = {name: samples[name].isel(place).values for name in samples.target.prior}
        stored = float(samples.dataset["log_density"].isel(place))
        assert samples.target.log_density(point) == pytest.approx(stored, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("path", EXPECTED, ids=label)
def test_file_loads(path):
    samples, facts = bat.load(path), EXPECTED[path]
    assert samples.parameters == facts["parameters"]
    assert [samples.dataset.sizes["chain"], samples.dataset.sizes["draw"]] == facts["shape"]
    assert type(samples.algorithm) is getattr(bat, facts["algorithm"])
    assert (samples.seed, samples.converged) == (5, facts["converged"])
    np.testing.assert_allclose(samples.mean(), facts["mean"], rtol=1e-12)
    assert (samples.evidence and samples.evidence.log_z) == facts.get("log_z")


@pytest.mark.parametrize("path", FINISHED, ids=label)
def test_finished_run_resumes_and_grows(path, tmp_path):
    before, run = bat.load(path), resumed(path, tmp_path)
    assert run.result().dataset.equals(before.dataset)
    if path.stem == "grid":  # which cannot grow
        return
    after = run.extend(32).result()
    assert after.dataset.sizes["draw"] == 64
    for name in before.parameters:
        np.testing.assert_array_equal(after[name][:, :32], before[name])
    if path.stem != "iid":
        assert_densities_are_the_models(after)


@pytest.mark.parametrize("path", BROKEN_OFF, ids=label)
def test_run_killed_before_its_first_draw_resumes(path, tmp_path):
    samples = resumed(path, tmp_path).result()
    assert (samples.dataset.sizes["chain"], samples.dataset.sizes["draw"], samples.seed) == (2, 32, 5)
    assert_densities_are_the_models(samples)


@pytest.mark.parametrize("path", [path for path in CHECKPOINTS if "-start" not in path.name], ids=label)
def test_other_data_are_refused(path, tmp_path):
    with pytest.raises(bat.ModelError, match="changed"):
        resumed(path, tmp_path, shift=0.01)
