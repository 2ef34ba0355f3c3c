"""Runs each tutorial with its folded solutions, then checks what its text claims about the results."""

import re
import textwrap
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from batlab.plot.bokeh.notebook import FIGURE_TYPE

FOLDER = Path(__file__).parents[1] / "notebooks"
TUTORIALS = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
WARNING_CELLS = {"04_diagnostics": 3, "05_hierarchical": 1}

CLAIMS = {
    "01_rare_decay": """
        assert counts[12] == 3 and counts[18:20].sum() == 3
        assert samples.converged and factor.reliable
        assert samples.marginal_mode()["S"] == approx(truth["S"], abs=0.25)
        assert samples.interval("sigma_B", 0.997) == [approx((0.1, 1), abs=0.02)]
        assert factor.value == approx(10.03, abs=4 * factor.error)  # by quadrature
        assert wide_factor.value == approx(factor.value / 10, rel=0.05)
        assert wide.interval("S", 0.9, "upper")[0][1] == approx(limit, rel=0.06)
        assert lucky_factor.value > 10_000
    """,
    "02_bayes_from_scratch": """
        assert evidence.log_z == approx(np.log(Z), abs=4 * evidence.log_z_error)
        assert by_trials["1000 trials"].mean()["efficiency"] == approx(0.7, abs=0.03)
        assert in_two_steps.mean().item() == approx(at_once.mean().item(), abs=0.005)
        assert in_two_steps.std().item() == approx(at_once.std().item(), rel=0.07)
        assert shrinkage.item() == approx(3, abs=0.3)
        assert at_least == approx(0.867, abs=0.012)
    """,
    "03_fitting": """
        assert samples.converged and spectrum.converged
        assert samples.corr()["room"]["tau"] < -0.8
        assert known_room.std()["tau"] < samples.std()["tau"] / 2
        assert fits["long_tails"].mean()["noise"] < 2.5 < 5 < fits["normal_noise"].mean()["noise"]
    """,
    "04_diagnostics": """
        assert all(each.converged for each in (healthy, tuned, jumping, cured, wrong))
        assert not any(each.converged for each in (slow, trapped, diverging))
        assert slow.ess()["a"] < 20 and tuned.ess().min() >= 2000
        assert (jumping["root"] > 0).mean() == approx(0.82, abs=0.025)
        diverged = diverging.dataset["diverging"].to_numpy()
        assert np.median(diverging["log_spread"].to_numpy()[diverged]) < 0
        assert (diverging["log_spread"] < -9).mean() < (cured["log_spread"] < -9).mean() / 3
        assert "R-hat" in refusal
    """,
    "05_hierarchical": """
        name = f"gain[{odd}]"
        assert abs(pooled.mean()[name] - 100) < abs(separate.mean()[name] - 100)
        assert typical_miss(pooled) < typical_miss(separate)
        assert results["NUTS"].converged and not results["MetropolisHastings"].converged
        assert patient.mean()["spread"] == approx(pooled.mean()["spread"], abs=0.2)
        assert 1 < predicted.std()["next_gain"] / predicted.mean()["spread"] < 1.25
        assert differ.value == approx(4, abs=0.5)
    """,
    "06_evidence": """
        misses = [abs(harmonic_log_z(size)[0] - exact_log_z(1)) for size in (1.5, 8)]
        assert misses[0] < 0.05 and misses[1] > 1 and harmonic_log_z(0.05)[1] < 100
        for result in evidence, *checks:
            assert result.reliable and result.log_z == approx(exact_log_z(1), abs=4 * result.log_z_error)
        assert max(by_degree, key=lambda degree: by_degree[degree].log_z) == 1
        assert width_log_z[1] - width_log_z[2] == approx(4.6, abs=0.05)
        assert absurd.value < 1
        assert gaussian.log_z == approx(1.5 * np.log(2 * np.pi), abs=4 * gaussian.log_z_error)
    """,
    "07_own_likelihood": """
        backends = [each.backend for each in (traced, looped, external, ported, fixed_steps)]
        assert backends == ["traced", "numba", "python", "traced", "traced"]
        assert "(Cell In[5], line 3: while times[-1] < hours[-1]" in looped.explain()
        for each in *by_backend.values(), ported_samples:
            assert (abs(each.mean() - samples.mean()) < 0.2 * samples.std()).all()
        assert combined.std()["capacity"] < 0.5
    """,
    "08_long_runs": """
        assert run.status == "stopped" and "partial" in str(run.result())
        for each in samples, loaded, remote:
            assert each.dataset["value"].equals(unbroken.dataset["value"])
        assert longer["frequency"].shape == (4, 3000)
        assert "changed" in refusal
    """,
    "09_period_search": """
        assert samples.converged and factor.reliable and factor.value > 150
        assert sorted(periods) == approx([1.37, 3.70], abs=0.02)
        grid = np.geomspace(1, 100, 200_000)  # the amplitudes integrate out exactly
        basis = np.stack([swing(t, grid[:, None], 1, 0), swing(t, grid[:, None], 0, 1)], axis=1) / error
        gram, pull = basis @ basis.swapaxes(1, 2) + np.eye(2) / 25, basis @ velocity / error
        fitted = (pull * np.linalg.solve(gram, pull[..., None])[..., 0]).sum(axis=1)
        exact = np.exp(fitted / 2) / np.sqrt(np.linalg.det(25 * gram))
        share = exact[abs(grid - periods[0]) < 0.05].sum() / exact.sum()
        assert modes["mass"][0] == approx(share, abs=4 * modes["mass_error"][0]) and share < 0.9
        assert factor.value == approx(exact.mean(), abs=4 * factor.error)
        assert len(pieces) >= 2 and not any(low < samples.mean("period") < high for low, high in pieces)
        assert both.modes["mass"][0] > 0.99 and both.median("period") == approx(1.37, abs=0.01)
        assert len(nothing.modes) > 10 and noise_factor.value < 1
    """,
    "10_differential_equations": """
        assert posterior.backend == with_tests.backend == "traced" and samples.converged
        assert abs(r0.mean() - 3) < 3 * r0.std()
        assert samples.mean()["reported"] == approx(0.4, abs=3 * samples.std()["reported"])
        assert so_far().backend == "traced" and set(sliders.controls) == {"last_day", "reported"}
        assert "coarse" in str(coarse) and "coarse" not in str(fine)
        assert coarse.mean().item() == approx(fine.mean().item(), abs=0.1 * fine.std().item())
    """,
}


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def solutions(notebook):
    folded = [
        cell.source.partition("<details>")[2] for cell in notebook.cells if cell.cell_type == "markdown"
    ]
    return [code for text in folded for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL)]


def test_every_tutorial_has_its_claims_checked():
    assert list(CLAIMS) == TUTORIALS


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_has_a_goal_exercises_working_links_and_no_outputs(name):
    notebook = read(name)
    nbformat.validate(notebook)
    assert "**Goal:**" in notebook.cells[0].source
    assert len(solutions(notebook)) >= 2
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    links = re.findall(r"\((\w+)\.ipynb\)", notebook.cells[-1].source)
    assert links == TUTORIALS[TUTORIALS.index(name) + 1 :][:1]


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_runs_and_shows_what_it_says(name, tmp_path):
    notebook = read(name)
    claims = "from pytest import approx\n" + textwrap.dedent(CLAIMS[name])
    notebook.cells += [nbformat.v4.new_code_cell(code) for code in (*solutions(notebook), claims)]
    NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any(FIGURE_TYPE in output.get("data", {}) for output in outputs)
    complaints = [
        output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text
    ]
    assert len(complaints) == WARNING_CELLS.get(name, 0), complaints
    assert all("ConvergenceWarning" in text for text in complaints)
