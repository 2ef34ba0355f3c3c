"""Samples that use every feature of the formats, and what it means to load them back exactly."""

import numpy as np

import batlab as bat
from batlab.model.layout import Entry, Layout
from batlab.results import Evidence, Provenance, Samples
from batlab.results.findings.finding import as_finding

SUFFIXES = [".nc", ".h5", ".csv"]


def everything(algorithm=None):
    """Five draws in two chains. The files of format version 1 hold these, so they must never change."""
    layout = Layout(
        (
            Entry("S/B"),
            Entry("m", (2, 3)),
            Entry("φ", period=(0.0, 6.25)),
            Entry("share", (2,), simplex=True),
            Entry("=a+b", role="derived"),
            Entry("Weight", role="fixed"),
        )
    )
    values = np.arange(2 * 5 * layout.size).reshape(2, 5, -1) / 7 - 3
    values[:, :, -1] = 3.0
    steps = np.arange(10).reshape(2, 5)
    return Samples(
        layout,
        values,
        log_density=-steps / 3,
        weight=steps / 9,
        statistics={"diverging": steps == 4, "tree_depth": steps.astype(np.int8), "energy": steps * 1e-300},
        provenance=Provenance(
            algorithm=algorithm or bat.MetropolisHastings(acceptance=(0.2, 0.3)),
            seed=2**127 + 1,
            exact_density=True,
            partial=True,
            findings=(as_finding("Burn-in did not finish."), as_finding('A note, with; "marks".', "note")),
            metadata={
                "none": None,
                "flag": True,
                "nested": {"list": [1, 2.5, "é"], "pair": (1, 2), 7: -np.inf},
            },
            evidence=Evidence(-195.474, 0.01, False, "Nested", ("Few live points.",), {"calls": 10}),
            ess_limit=7.5,
        ),
        burn_in=Samples(layout, values[:, :2] + 1, statistics={"accepted": steps[:, :2] / 8}),
    )


def assert_same_array(found, expected):
    assert (found is None) == (expected is None)
    if expected is not None:
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        assert found.tobytes() == expected.tobytes()


def assert_same_draws(found, expected):
    assert found.parameters == expected.parameters
    for name in ("value", "log_density", "weight"):
        assert_same_array(getattr(found.arrays, name), getattr(expected.arrays, name))


def assert_same(found, expected):
    assert found.layout == expected.layout
    assert_same_draws(found, expected)
    assert list(found.arrays.statistics) == list(expected.arrays.statistics)
    for name, array in expected.arrays.statistics.items():
        assert_same_array(found.arrays.statistics[name], array)
    unsaved = dict.fromkeys(["target", "binding"])
    assert vars(found.provenance) | unsaved == vars(expected.provenance) | unsaved
    assert (found.burn_in is None) == (expected.burn_in is None)
    if expected.burn_in is not None:
        assert_same(found.burn_in, expected.burn_in)
