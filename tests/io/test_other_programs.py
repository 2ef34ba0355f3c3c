import warnings

import emcee
import h5py
import numpy as np
import pytest
import xarray as xr

import batlab as bat
from tests.cases.posteriors import DATA
from tests.io.examples import everything

with warnings.catch_warnings(action="ignore"):
    import arviz as az


@pytest.fixture
def samples():
    values = np.random.default_rng(0).normal(size=(4, 200, 3))
    return bat.Samples.from_arrays(values, ["S", "B[0]", "B[1]"], log_density=values[:, :, 0] - 9)


def test_arviz_opens_our_file(tmp_path, samples):
    bat.save(samples, tmp_path / "a.nc")
    data = az.from_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(data.posterior["B"], samples["B"])
    np.testing.assert_array_equal(data.sample_stats["lp"], samples.arrays.log_density)
    table = az.summary(data, round_to="none")
    assert list(table.index) == samples.parameters
    np.testing.assert_allclose(table["ess_bulk"], samples.ess(), rtol=1e-3)


def test_xarray_sees_booleans_and_the_burn_in(tmp_path):
    bat.save(everything(), tmp_path / "a.nc")
    with xr.open_datatree(tmp_path / "a.nc") as tree:
        assert tree["sample_stats"]["diverging"].dtype == bool
        assert tree["warmup_posterior"]["m"].shape == (2, 2, 2, 3)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_a_tree_in_arvizs_layout_opens(tmp_path, engine):
    rng = np.random.default_rng(1)
    z, matrix, count = rng.normal(size=(2, 50)), rng.normal(size=(2, 50, 2, 3)), rng.poisson(3, (2, 50))
    dims = ("chain", "draw")
    posterior = {
        "z": (dims[::-1], z.T.astype(np.float32)),
        "matrix": ((*dims, "row", "school"), matrix),
        "count": (dims, count),
        "constant": (dims, np.ones((2, 50))),
    }
    coords = {"chain": [0, 1], "draw": range(50)}
    groups = {
        "posterior": xr.Dataset(posterior, {**coords, "school": list("abc")}),
        "sample_stats": xr.Dataset({"lp": (dims, -z), "diverging": (dims, z > 1)}, coords),
    }
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "a.nc", engine=engine)
    loaded = bat.load(tmp_path / "a.nc")
    assert [entry.role for entry in loaded.layout.entries] == ["free", "free", "free", "fixed"]
    for name, expected in {"z": z.astype(np.float32), "matrix": matrix, "count": count}.items():
        np.testing.assert_array_equal(loaded[name], expected)
    np.testing.assert_array_equal(loaded.dataset["log_density"], -z)
    assert f"{(z > 1).sum()} of 100 steps were divergent" in loaded.summary()
    assert not loaded.provenance.exact_density


def test_a_pymc_run_saved_by_arviz_opens(tmp_path):
    data = az.load_arviz_data("centered_eight")
    data.to_netcdf(str(tmp_path / "a.nc"))
    loaded = bat.load(tmp_path / "a.nc")
    np.testing.assert_array_equal(loaded["theta"], data.posterior["theta"])
    assert loaded.r_hat()["tau"] == pytest.approx(float(az.rhat(data)["tau"]), rel=1e-4)
    assert not loaded.converged


def test_our_file_edited_in_xarray_gives_the_edited_draws(tmp_path):
    bat.save(everything(), tmp_path / "a.nc")
    with xr.open_datatree(tmp_path / "a.nc") as tree:
        tree.isel(draw=slice(1, None)).to_netcdf(tmp_path / "b.nc")
    loaded = bat.load(tmp_path / "b.nc")
    np.testing.assert_array_equal(loaded.arrays.value, everything().arrays.value[:, 1:])
    np.testing.assert_array_equal(loaded.arrays.weight, everything().arrays.weight[:, 1:])
    assert loaded.layout == everything().layout
    assert "Burn-in did not finish." in loaded.verdict.doubts
    assert not loaded.provenance.exact_density


def test_emcees_backend_opens(tmp_path):
    backend = emcee.backends.HDFBackend(tmp_path / "a.h5")
    sampler = emcee.EnsembleSampler(6, 2, lambda x: -x @ x / 2, backend=backend)
    for step, _ in enumerate(sampler.sample(np.random.default_rng(2).normal(size=(6, 2)), iterations=50)):
        if step == 19:  # an interrupted run has reserved more rows than it filled
            break
    loaded = bat.load(tmp_path / "a.h5", discard=5)
    assert loaded["x"].shape == (6, 15, 2)
    np.testing.assert_array_equal(loaded["x"], backend.get_chain(discard=5).swapaxes(0, 1))
    np.testing.assert_array_equal(loaded.dataset["log_density"], backend.get_log_prob(discard=5).T)
    assert not loaded.provenance.exact_density


def test_the_real_bat_file():
    path = DATA / "bat_results_2025-04.hdf5"
    if not path.exists():
        pytest.skip(f"{path} is absent")
    loaded = bat.load(path)
    assert loaded.mean()[["a", "c"]].tolist() == pytest.approx([0.929548, 0.222174], abs=5e-7)
    weight = loaded.arrays.weight
    assert (len(weight), np.count_nonzero(weight), weight.sum()) == (4, 985, 4013)
    assert [entry.name for entry in loaded.layout.entries if entry.role == "fixed"] == ["b"]
    assert loaded.provenance.exact_density


def test_our_hdf5_has_exactly_the_members_that_bat_expects(tmp_path, samples):
    bat.save(samples, tmp_path / "a.h5")
    bat.save(everything(), tmp_path / "b.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert (list(file), list(file["v"])) == (["v", "logd", "weight"], ["S", "B"])
        np.testing.assert_array_equal(file["v/B"], samples["B"].values.reshape(800, 2))
        assert (file["weight"].dtype, file["logd"].shape) == (np.int64, (800,))
    with h5py.File(tmp_path / "b.h5") as file:
        assert list(file) == ["v", "logd", "weight"]
        np.testing.assert_array_equal(file["v/m"][0], everything()["m"][0, 0].T)


def test_bat_layouts_in_subgroups(tmp_path):
    values = np.arange(10.0).reshape(5, 2)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for group in ("unnamed", "deep/nested"):
            file[f"{group}/logd"], file[f"{group}/weight"] = np.zeros(5), [1, 2, 3, 4, 5]
        file["unnamed/v"], file["deep/nested/v/peak/mu"] = values, values[:, 0]
        file["deep/nested/info/chainid"], file["deep/nested/info/walkerid"] = [7, 7, 7, 7, 2], [1, 2, 1, 2, 1]
    with pytest.raises(bat.FileFormatError, match="/deep/nested, /unnamed"):
        bat.load(tmp_path / "a.h5")
    np.testing.assert_array_equal(bat.load(tmp_path / "a.h5", group="unnamed")["v"][0], values)
    nested = bat.load(tmp_path / "a.h5", group="deep")
    assert nested["peak.mu"].values.tolist() == [[8, 8], [0, 4], [2, 6]]
    assert nested.arrays.weight.tolist() == [[5, 0], [1, 3], [2, 4]]


STAN = """\
# method = sample (Default)
#     num_samples = 2
#     num_warmup = 1
#     save_warmup = true
lp__,accept_stat__,treedepth__,divergent__,weights,m.1.1,m.2.1,m.1.2,m.2.2
-90,0.1,1,1,9,9,9,9,9
# Adaptation terminated
# Diagonal elements of inverse mass matrix:
# 1, 1, 1, 1, 1
-7.5,0.9,2,0,-0.5,11,21,12,22
-8.5,0.8,3,1,1.5,11.5,21.5,12.5,22.5
#
#  Elapsed Time: 0.01 seconds (Warm-up)
"""


def test_stan_files_joined_end_to_end(tmp_path):
    (tmp_path / "a.csv").write_text(STAN * 2)
    loaded = bat.load(tmp_path / "a.csv")
    assert list(loaded) == ["weights", "m"]
    assert loaded["m"][1, 0].values.tolist() == [[11, 12], [21, 22]]
    assert loaded.arrays.log_density.tolist() == [[-7.5, -8.5]] * 2
    assert loaded.arrays.statistics["diverging"].tolist() == [[False, True]] * 2
    assert not loaded.provenance.exact_density
    assert not loaded.provenance.partial


def test_an_unfinished_stan_file_is_partial(tmp_path):
    (tmp_path / "a.csv").write_text(STAN[: STAN.index("-8.5")])
    assert bat.load(tmp_path / "a.csv").provenance.partial
