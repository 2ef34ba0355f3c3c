"""A user's program from release fa6607d, which uses every public name. Add to it; never adapt it."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import batlab as bat
from tests.released.models import angle, line

QUIET = {"seed": 1, "progress": False}
X = np.linspace(0, 1, 12)
Y = 1 + 2 * X + 0.1 * np.sin(40 * X)


@pytest.fixture(scope="module")
def samples():
    return bat.sample(line(), bat.NUTS(keep_burn_in=True), draws=2000, chains=4, threads=2, **QUIET)


def test_this_program_uses_every_public_name():
    used = set(re.findall(r"bat\.(?:plot\.)?(\w+)", Path(__file__).read_text()))
    assert {*bat.__all__, *bat.plot.__all__} - used == {"plot"}


def test_distributions():
    continuous = [
        bat.Uniform(low=0, high=1),
        bat.LogUniform(low=0.1, high=1),
        bat.Periodic(low=0, high=1),
        bat.Beta(a=2, b=3),
        bat.Normal(mu=0, sigma=1),
        bat.StudentT(nu=4, mu=0, sigma=1),
        bat.Cauchy(mu=0, sigma=1),
        bat.HalfNormal(sigma=1),
        bat.HalfCauchy(sigma=1),
        bat.LogNormal(mu=0, sigma=1),
        bat.Exponential(rate=2),
        bat.Gamma(alpha=2, scale=1),
        bat.Truncated(bat.Normal(0, 1), low=0, high=1),
        bat.Mixture([bat.Normal(0, 1), stats.norm(3, 1)], weights=[0.5, 0.5]),
        bat.Histogram([1, 2], [0, 0.6, 1]),
    ]
    counts = [bat.Poisson(mu=2), bat.Binomial(n=3, p=0.5), bat.Bernoulli(p=0.5), bat.NegativeBinomial(2, 0.5)]
    vectors = [bat.MvNormal(mean=[0, 0], cov=np.eye(2)), bat.Dirichlet(alpha=[1, 2])]
    for distribution in continuous + counts + vectors:
        assert np.isfinite(distribution.logpdf(distribution.sample(seed=1)))
    prior = bat.Prior({"a": continuous[0]}, b=bat.Normal(0, 1, shape=2))
    assert prior.sample(3, seed=1)["b"].shape == (3, 2)
    assert prior.logpdf({"a": 0.5, "b": [0, 0]}) == pytest.approx(-np.log(2 * np.pi))


def test_posterior():
    posterior = bat.Posterior([lambda a: -(a**2), lambda p: -p.a], bat.Prior(a=bat.Uniform(0, 2)))
    assert posterior.backend == "traced" and "traced" in str(posterior.explain())
    assert posterior.log_likelihood({"a": 1}) == -2
    assert posterior.log_density({"a": 1}) == pytest.approx(-2 - np.log(2))
    assert posterior.gradient({"a": 1}) == {"a": pytest.approx(-3)}
    assert bat.default(bat.sample, posterior) == bat.NUTS()


@pytest.mark.parametrize(
    "algorithm",
    [
        bat.HMC(convergence=bat.GelmanRubin(threshold=1.2)),
        bat.MetropolisHastings(convergence=bat.BrooksGelman(threshold=1.1), degrees_of_freedom=1),
        bat.ParallelTempering(temperatures=3),
        bat.Sobol(),
        bat.Grid(points_per_axis=512),
        bat.PriorImportance(),
        bat.Nested(live_points=100, tolerance=0.5),
    ],
    ids=lambda algorithm: type(algorithm).__name__,
)
def test_samplers(algorithm):
    found = bat.sample(angle(3.0), algorithm, on_failure="ignore", **QUIET)
    assert found.algorithm == algorithm
    for result in (found, bat.sample(found, bat.Resample(), draws=400, on_failure="ignore", **QUIET)):
        assert result.mean()["phase"] == pytest.approx(3, abs=0.1)


def test_runs(tmp_path):
    run = bat.start(line(), draws=500, thin=2, init={"a": 1, "b": 2}, checkpoint=tmp_path / "run", **QUIET)
    assert isinstance(run, bat.Run) and bat.runs()[-1] is run
    run.pause()
    run.resume()
    assert run.extend(500).result(timeout=200).dataset.sizes["draw"] == run.snapshot().dataset.sizes["draw"]
    run.stop(wait=True)
    assert (run.status, run.error, list(run.messages)) == ("done", None, [])
    assert run.progress().draws == 1000
    assert bat.resume(tmp_path / "run", line(), max_time=200, threads=1).result().converged
    assert bat.sample(line().prior, bat.IID(), target_ess=200, executor=None, **QUIET).converged


def test_samples(samples):
    assert samples.converged and samples.verdict.headline.startswith("Converged")
    assert (samples.verdict.doubts, samples.seed, samples.evidence) == ((), 1, None)
    assert isinstance(samples.target, bat.Posterior) and isinstance(samples.burn_in, bat.Samples)
    assert samples.metadata["backend"] == "traced" and samples.parameters[:2] == ["a", "b"]
    best = np.polyfit(X, Y, 1)[0]
    for estimate in (samples.mean(), samples.median(), samples.quantile(0.5), samples.marginal_mode()):
        assert estimate["b"] == pytest.approx(best, abs=samples.std()["b"])
    [(low, high)] = samples.interval("b", level=0.9, kind="central")
    assert low < best < high and samples.corr().loc["a", "b"] < 0 < samples.cov().loc["a", "a"]
    assert samples.r_hat()["a"] < 1.01 and samples.ess("tail")["a"] > 400 and samples.brooks_gelman() < 1.1
    assert samples.propagate(lambda x, a, b: a + b * x, X).median.shape == X.shape
    assert bat.Prior(samples.as_prior("a", "b")).sample(2, seed=1)["a"].shape == (2,)
    assert len(samples.to_dataframe()) == samples.to_datatree()["posterior"]["a"].size == 8000
    summary = samples.summary(level=0.9, kind="central")
    assert all("noise" in text for text in (str(summary), summary.to_latex(), summary.to_markdown()))


@pytest.mark.parametrize("suffix", ["nc", "h5", "csv"])
def test_files(samples, tmp_path, suffix):
    bat.save(samples, tmp_path / f"fit.{suffix}")
    np.testing.assert_array_equal(bat.load(tmp_path / f"fit.{suffix}", discard=10)["a"], samples["a"][:, 10:])


def test_evidence(samples):
    exact = bat.integrate(line(), bat.Cubature(rtol=1e-4), **QUIET)
    for algorithm in (bat.AHMI(seeds=8), bat.BridgeSampling(), bat.QuasiMonteCarlo(), bat.Vegas()):
        found = bat.integrate(samples, algorithm, **QUIET)
        assert isinstance(found, bat.Evidence) and found.reliable and found.doubts == ()
        assert found.log_z == pytest.approx(exact.log_z, abs=5 * found.log_z_error + 1e-3)
    own = bat.Evidence(exact.log_z - 1, 0.1, False, "by hand", ("It is a guess.",), {})
    factor = bat.bayes_factor(exact, own)
    assert isinstance(factor, bat.BayesFactor) and not factor.reliable and factor.strength
    assert (factor.value, factor.log_value) == pytest.approx((np.e, 1))
    assert factor.error > 0 and factor.log_error > 0 and own.doubts == ("It is a guess.",)
    values = np.random.default_rng(1).normal(size=(4, 2000, 2))
    foreign = bat.Samples.from_arrays(values, ["x", "y"], log_density=stats.norm.logpdf(values).sum(-1))
    assert bat.integrate(foreign.vouch_for_density(), **QUIET).log_z == pytest.approx(0, abs=0.1)


def test_modes(samples):
    for algorithm in (bat.LBFGS(tolerance=1e-9), bat.NelderMead(max_iterations=500), bat.BestDraw()):
        mode = bat.find_mode(samples, algorithm)
        assert isinstance(mode, bat.Mode) and mode.doubts == () and np.isfinite(mode.log_density)
        assert mode.point["b"] == pytest.approx(np.polyfit(X, Y, 1)[0], abs=0.05)


def test_plots(samples, tmp_path):
    figures = [
        bat.plot.marginal(samples, "a", prior=True, truth={"a": 1}, labels={"a": "$a$"}),
        bat.plot.joint(samples, "a", "b", heatmap=True),
        bat.plot.corner(samples, ["a", "b"], marks=["mean"]),
        bat.plot.fit(samples, lambda x, a, b: a + b * x, X, data=(X, Y)),
        bat.plot.trace(samples),
        bat.plot.rank(samples),
        bat.plot.autocorrelation(samples, max_lag=10),
        bat.plot.figure("x", "y"),
    ]
    for figure in figures:
        assert "Bokeh" in bat.plot.save(figure, tmp_path / "figure.html").read_text(encoding="utf-8")
    for report in (bat.report, bat.plot.report):
        assert "A line" in report(samples, tmp_path / "report.html", title="A line").read_text("utf-8")


def test_widgets_and_calibration(samples):
    for widget in (bat.Dashboard(samples), bat.explore(line, shift=(0.0, 1.0, 0.5))):
        assert widget.model_id
        widget.close()
    result = bat.calibrate(
        bat.Prior(m=bat.Normal(0, 1)),
        lambda rng, m: rng.normal(m, 1, 3),
        lambda data, m: -0.5 * np.sum((data - m) ** 2),
        simulations=40,
        **QUIET,
    )
    assert result.passed


def test_errors(tmp_path):
    with pytest.raises(bat.ModelError):
        bat.Posterior(lambda c, d: 0.0, bat.Prior(a=bat.Normal(0, 1)))
    (tmp_path / "empty.nc").touch()
    with pytest.raises(bat.FileFormatError):
        bat.load(tmp_path / "empty.nc")
    with pytest.raises(bat.IntegrationError):
        bat.integrate(bat.Samples.from_arrays(np.zeros((2, 10, 1)), ["x"]))
    with pytest.raises(bat.ConvergenceError):
        bat.sample(line(), draws=10, on_failure="raise", **QUIET)
    with pytest.warns(bat.ConvergenceWarning):
        bat.sample(line(), draws=10, **QUIET)
