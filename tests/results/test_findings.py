import dataclasses
import importlib
import inspect
import json
import pickle
import pkgutil

import numpy as np
import pytest

import batlab as bat
from batlab.io.encoding import encode
from batlab.results import Provenance, findings
from batlab.results.findings import convergence
from batlab.results.findings.finding import PLAIN_TEXT, as_finding

STUCK = convergence.stuck_chains(["a"], 1, chains=4)


def codes(result):
    return [finding.code for finding in result.findings]


def test_no_two_findings_share_a_code():
    modules = pkgutil.iter_modules(findings.__path__, f"{findings.__name__}.")
    members = (item for module in modules for item in vars(importlib.import_module(module.name)).values())
    worded = {item for item in members if inspect.isfunction(item) and hasattr(item, "__wrapped__")}
    assert convergence.stuck_chains in worded
    assert len({function.__name__ for function in worded}) == len(worded)


def test_a_verdict_has_codes_and_facts_beside_plain_strings():
    values = np.random.default_rng(0).normal(size=(4, 1000, 2))
    values[1, :, 0] = 0.0
    verdict = bat.Samples.from_arrays(values, ["a", "b"]).verdict
    [finding] = verdict.findings
    assert (finding.code, finding.severity) == ("stuck_chains", "doubt")
    assert finding.data == {"names": ["a"], "stuck": 1, "chains": 4}
    assert verdict.doubts == (str(STUCK),) and type(verdict.doubts[0]) is str
    assert json.loads(json.dumps(dataclasses.asdict(verdict)))["doubts"] == [str(STUCK)]


def test_a_finding_that_is_passed_on_is_still_recognised():
    passed = STUCK.passed_on("In the source: ")
    assert str(passed) == f"In the source: {STUCK}"
    assert passed in {STUCK}
    assert convergence.stuck_chains(["b"], 1, 4) not in {STUCK}
    assert as_finding("One doubt.") != as_finding("Another.")


@pytest.mark.parametrize(
    "build",
    [lambda doubts: bat.Evidence(0, 1, True, None, doubts), lambda doubts: bat.Mode({}, 0, None, doubts)],
)
def test_evidences_and_modes_take_findings_and_strings(build):
    result = build([STUCK, "A guess."])
    assert result.doubts == (str(STUCK), "A guess.") and set(map(type, result.doubts)) == {str}
    for twin in (result, pickle.loads(pickle.dumps(result)), dataclasses.replace(result, algorithm="mine")):
        assert codes(twin) == ["stuck_chains", PLAIN_TEXT]
    assert codes(dataclasses.replace(result, doubts=result.doubts[1:])) == [PLAIN_TEXT]


@pytest.mark.parametrize("suffix", [".nc", ".h5", ".csv", "pickle"])
def test_codes_and_facts_are_stored(tmp_path, suffix):
    found = (STUCK.passed_on("Earlier: "), convergence.low_bfmi(np.inf, 0.3).with_severity("warning"))
    evidence = bat.Evidence(0, 1, False, None, [convergence.copied_chains()])
    samples = bat.Samples.from_arrays([1, 2]).replace(findings=found, evidence=evidence)
    if suffix == "pickle":
        loaded = pickle.loads(pickle.dumps(samples))
    else:
        bat.save(samples, tmp_path / f"a{suffix}")
        loaded = bat.load(tmp_path / f"a{suffix}")
    assert list(map(vars, loaded.provenance.findings)) == list(map(vars, found))
    assert codes(loaded.evidence) == ["copied_chains"]


def test_a_stored_doubt_counts_whatever_its_code_says():
    plain = Provenance(findings=(STUCK,)).to_plain()
    assert encode(plain)["doubts"]["items"] == [str(STUCK)]
    for stored in ([], [vars(STUCK.with_severity("note"))]):
        [finding] = Provenance.from_plain(plain | {"findings": stored}).findings
        assert (finding.code, finding.severity, str(finding)) == (PLAIN_TEXT, "doubt", str(STUCK))
