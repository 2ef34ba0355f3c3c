"""A sampler written against the interface alone gets threads, executors and checkpoints."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pytest

import batlab as bat
from batlab.kernels.tasks import NaNs
from batlab.model.binding import bind
from batlab.samplers.interface import NewDraws, Sampler, Session
from batlab.search.batches import RowWork, joined
from batlab.search.modes import ModeSearch
from batlab.search.replay import Replay
from batlab.search.starts import evaluate_rows
from batlab.seeds import generator
from tests.samplers.harness import check_sampler
from tests.samplers.mcmc.drive import InTurn
from tests.samplers.models import QUIET, assert_same_bits, brief, gaussian, opaque


@dataclass(frozen=True)
class Population(Sampler):
    """Many random walks side by side, of which only the last points are kept."""

    size: int = 6000
    extendable = False

    def plan(self, target, options):
        return self, replace(options, chains=1)

    def begin(self, target, options, saved=None):
        return PopulationSession(target, self.rounds(target, generator(options.seed)))

    def rounds(self, target, rng):
        points, log_p = target.sample_prior(self.size, rng), np.full(self.size, -np.inf)
        for _ in range(150):
            trials = points + 0.5 * rng.standard_normal(points.shape)
            yield (
                batch := RowWork(evaluate_rows, False).batch(
                    target, points=trials, log_densities=log_p, log_likelihoods=log_p
                )
            )
            accepted = joined(batch, "log_densities") + rng.exponential(size=self.size) > log_p
            points[accepted], log_p[accepted] = trials[accepted], joined(batch, "log_densities")[accepted]
        return {"value": target.to_user(points)[0], "log_density": log_p - target.log_jacobian(points)}


class PopulationSession(Session):
    ready = False

    def __init__(self, target, rounds):
        self.target, self.replay = target, Replay(rounds, ([], {}), remember=False)

    def step(self, dispatcher):
        if dispatcher.run(self.replay.batch):
            self.replay.next_round()
        self.ready = self.replay.batch is None
        return NewDraws(0, self.replay.result) if self.ready else None

    def nans(self):
        return NaNs()

    def export(self):
        return {}, {}

    def describe(self, draws):
        return {"independent": True}


def test_a_population_sampler_needs_nothing_but_the_interface():
    assert check_sampler(Population(), "counts").converged
    with ThreadPoolExecutor(3) as pool:
        on_workers = bat.sample(gaussian(), Population(200), seed=1, executor=pool, **QUIET)
    assert_same_bits(on_workers, bat.sample(gaussian(), Population(200), seed=1, **QUIET))


def test_the_search_for_modes_stands_alone():
    centres = np.random.default_rng(1).uniform(-8, 8, (2, 2))
    posterior = bat.Posterior(
        lambda x: np.logaddexp(*(np.log([3, 1]) - 8 * np.sum((x - centres) ** 2, axis=1))),
        bat.Prior(x=bat.Uniform(-10, 10, shape=2)),
    )
    target = bind(posterior)
    search = Replay(ModeSearch(target, 1, np.empty((0, 2))).rounds(), ([], {}), remember=False)
    while search.batch is not None:
        InTurn(target).run(search.batch)
        search.next_round()
    np.testing.assert_allclose(target.to_user(search.result.points)[0], centres, atol=0.1)


MEETING = {}


def meet(x):
    """Waits, once, until as many calls are under way as the barrier has places."""
    if (
        threading.current_thread().name.startswith("pool")
        and MEETING.setdefault(threading.get_ident(), x) == x
    ):
        MEETING["barrier"].wait(60)
    return -0.5 * opaque(x) ** 2


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [(brief(), {"draws": 20, "chains": 2}), (bat.Nested(live_points=30, tolerance=1, batch=6), {})],
    ids=["search", "nested"],
)
def test_more_workers_than_chains_are_busy_at_once(algorithm, options):
    posterior, options = bat.Posterior(meet, bat.Prior(x=bat.Normal(0, 3))), options | {"seed": 1, **QUIET}
    alone = bat.sample(posterior, algorithm, **options)
    MEETING.clear()
    MEETING["barrier"] = threading.Barrier(6)
    with ThreadPoolExecutor(6, "pool") as pool:
        assert_same_bits(bat.sample(posterior, algorithm, executor=pool, threads=6, **options), alone)
    assert len(MEETING) == 7


def test_nested_runs_in_other_processes_and_says_when_they_stand_idle():
    algorithm = bat.Nested(live_points=20, tolerance=2)
    samples = bat.sample(gaussian(), algorithm, seed=1, executor="processes", **QUIET)
    assert_same_bits(samples, bat.sample(gaussian(), algorithm, seed=1, **QUIET))
    assert "batch=" in samples.verdict.notes[0]
