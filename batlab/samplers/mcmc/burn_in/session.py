"""Burn-in: cycles of tuning, until the chains agree or clearly never will."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from batlab.kernels.density import GRADIENT, LOG_LIKELIHOOD, LOG_P
from batlab.kernels.philox import new_stream
from batlab.kernels.tasks import THIN, Batch, Buffers, NaNs, State, extract, flattened, new_state
from batlab.model.target import Target
from batlab.numerics.weights import shares_from_logs
from batlab.results import Provenance, Samples
from batlab.results.findings import runs as found
from batlab.results.findings.finding import Finding, as_finding
from batlab.samplers.interface import Dispatcher, Exported, Saved, Session
from batlab.samplers.mcmc.burn_in.review import Group, review
from batlab.samplers.mcmc.groups import apart, find_groups, mixes_between
from batlab.samplers.mcmc.transition import Transition
from batlab.samplers.mcmc.walker import GAIN
from batlab.samplers.options import Options
from batlab.search.mixture.weighing import NEGLIGIBLE
from batlab.search.modes import Modes
from batlab.seeds import split_seed

_SAMPLING = 0  # the phase of the streams after burn-in; cycles count from 1
_CYCLES_APART = 3  # burn-in gives up when chains that settled in separate modes stay apart for so long
_CYCLES_TO_SETTLE = 12  # later, chains that are apart count as settled
_CYCLES_TOGETHER = 5  # for so long, chains that started at one point are taken to share a mode
_MOST_SCOUTED, _MOST_TEMPERED = 8, 32  # modes
_SHORT_BURN_IN, _SLOW_MIXING = 4, 0.06  # cycles, and ESS per draw: a short burn-in can miss a sharp corner
_RECENTRING_CYCLES = (2, 4)
_STORED_NAMES = {"dial": "tuner", "dials": "tuners", "trouble": "bad_points"}  # in older checkpoints


@dataclass
class BurnInStatus:
    """The part of burn-in's state that is not arrays."""

    chains: int
    seed: int
    thin: int
    cycle: int = 0
    finished: bool = False
    started_apart: bool = False
    cycles_apart: int = 0
    moves: int = 0  # per chain, in all cycles
    earlier_moves: int = 0  # per chain, in arrays["earlier"]
    may_search_again: bool = False
    search: dict[str, Any] = field(default_factory=dict)  # the search's report
    nans: int = 0
    nan_point: str | None = None
    doubt: Finding | None = None
    notes: list[Finding] = field(default_factory=list)


class ChainSession(Session):
    """Chains with the sampler's own kernel. States beyond the user's chains are scouts in other modes."""

    def __init__(self, algorithm: Transition, target: Target, options: Options, saved: Saved | None) -> None:
        self.algorithm, self.target, self.columns = algorithm, target, algorithm.statistics
        self._options = options
        self.record = BurnInStatus(options.chains, options.seed, options.thin)
        self.states: list[State] = []
        self.arrays: dict[str, np.ndarray] = {}
        self.chains = Batch(algorithm.advance, self.states)
        self._separate: np.ndarray | None = (
            None  # a point of each mode, if the chains have settled in several
        )
        if saved is not None:
            self._restore(saved)
        self._report()

    def step(self, dispatcher: Dispatcher) -> Session | None:
        if dispatcher.run(Batch(self.algorithm.advance, self.states, len(self.states[0]["trace"]))):
            self.intact = False
            with np.errstate(all="ignore"):
                self._end_cycle()
            if self._separate is not None:
                return self.algorithm.begin(
                    self.target, self._options, Saved({}, {"separate": self._separate}, [])
                )
            self.intact = True
            self._report()
        return None

    def nans(self) -> NaNs:
        # Before `ready`, another thread may be rearranging the states.
        return self._all_nans() if self.ready else NaNs()

    def describe(self, draws: Buffers) -> dict[str, Any]:
        record = self.record
        if not self.ready:
            return {"metadata": {"thin": record.thin}}
        figures = {"cycles": record.cycle, "steps": record.moves, "prior_draws": record.search["prior_draws"]}
        searched = {"search": record.search} if "modes" in record.search else {}
        return {
            "findings": [*found.on_search(record.search), *self._doubts(draws["value"]), *record.notes],
            "metadata": {"thin": record.thin, "burn_in": figures, **searched},
            "burn_in": self._kept_draws(),
        }

    def retune(self, draws: Buffers, ess: float) -> bool:
        record, slow = self.record, ess < _SLOW_MIXING * draws["log_density"].size
        if not (
            slow
            and record.cycle <= _SHORT_BURN_IN < self.algorithm.max_cycles
            and self.algorithm.is_mistuned(draws)
        ):
            return False
        record.nans, record.nan_point = self._all_nans()
        record.finished, record.cycle = False, _SHORT_BURN_IN
        self._report()
        self._begin_phase()
        return True

    def points_to_verify(self, draws: Buffers) -> np.ndarray | None:
        # Where the chains stand now, which spares a short run the cost of mapping draws back.
        return np.array([state["z"] for state in self.states]) if len(self.states) >= 4 else None

    def known_densities(self) -> tuple[np.ndarray, np.ndarray]:
        z, log_p = [s["z"] for s in self.states[:4]], [s["density"][LOG_P] for s in self.states[:4]]
        known = np.isfinite(log_p)
        return np.reshape(z, (-1, self.target.dimension))[known], np.array(log_p)[known]

    def export(self) -> Exported:
        groups = {"own": self.arrays, **{str(index): state for index, state in enumerate(self.states)}}
        return {"record": asdict(self.record), "states": len(self.states)}, flattened(groups)

    def _restore(self, saved: Saved) -> None:
        self.record = record = BurnInStatus(**saved.state["record"])
        record.doubt = record.doubt and as_finding(record.doubt)
        record.notes = [as_finding(note, "note") for note in record.notes]
        record.search = record.search or {"prior_draws": saved.state["search"]["tries"]}
        self.arrays = extract(saved.arrays, "own")
        for index in range(saved.state["states"]):
            state = extract(saved.arrays, str(index))
            self.states.append({_STORED_NAMES.get(name, name): array for name, array in state.items()})
        if "centring" in self.arrays:
            self.target = self.target.with_centring(self.arrays["centring"])

    def _report(self) -> None:
        self.message = f"burn-in cycle {self.record.cycle}"
        self.ready = self.record.finished

    def _all_nans(self) -> NaNs:
        return NaNs(self.record.nans, self.record.nan_point).including(self.target, self.states)

    def _doubts(self, values: np.ndarray) -> list[Finding]:
        """Burn-in's doubt, unless these (chain, draw, column) values dispel it."""
        if "centres" in self.arrays and values.shape[1]:
            some = values[:, :: -(-values.shape[1] // 2000)]
            z = self.target.to_unbounded(some.reshape(-1, some.shape[-1]))[0].reshape(*some.shape[:2], -1)
            if mixes_between(z, self.arrays["centres"], self.arrays["spreads"], self.target.periods):
                return []
        return [self.record.doubt] if self.record.doubt else []

    def _kept_draws(self) -> Samples | None:
        if "kept value" not in self.arrays:
            return None
        origin = Provenance(self.algorithm, self.record.seed, findings=(found.burn_in_draws(),))
        value, log_density = self.arrays["kept value"], self.arrays["kept log_density"]
        return Samples(self.target.layout, value, log_density=log_density, provenance=origin)

    def place_chains(
        self, modes: Modes, init: np.ndarray, report: dict[str, Any], *, may_search_again: bool
    ) -> None:
        """The user's chains take turns in the heavy modes, or start at `init`; scouts take the rest."""
        record, chains = self.record, self.record.chains
        record.search, (record.nans, record.nan_point) = report, modes.nans
        record.may_search_again = may_search_again and self.algorithm.jumps
        kept = slice(_MOST_TEMPERED if self.algorithm.crosses_modes else _MOST_SCOUTED)
        modes = modes._replace(
            points=modes.points[kept], factors=modes.factors[kept], log_masses=modes.log_masses[kept]
        )
        if len(init):
            nearest = [int(np.argmin(((modes.points - z) ** 2).sum(axis=1))) for z in init]
            starts, taken = list(zip(init, nearest)), 0
        else:
            taken = min(chains, int((modes.log_masses - modes.log_masses[0] > np.log(NEGLIGIBLE)).sum()))
            starts = [(modes.points[chain % taken], chain % taken) for chain in range(chains)]
        if not self.algorithm.crosses_modes:
            starts += [(modes.points[mode], mode) for mode in range(taken, len(modes.points))]
            self.record.started_apart = len(starts) > chains or taken > 1
        outputs = GRADIENT + self.target.dimension * self.algorithm.uses_gradient
        self.states[:] = [
            {
                "z": z.copy(),
                "density": np.full(outputs, np.nan),
                "tally": np.zeros(len(self.algorithm.statistics)),
            }
            | self.algorithm.first_tuning(self.target, z, modes, mode)
            for z, mode in starts
        ]
        self._begin_phase()
        self._report()

    def _begin_phase(self) -> None:
        """Give every chain new counters, a new stream and, for a cycle, room for its trace."""
        record, algorithm, dimension = self.record, self.algorithm, self.target.dimension
        if record.finished:
            self.arrays.pop("earlier", None)
            del self.states[record.chains :]
            phase, stride, rows = _SAMPLING, record.thin, 0
        else:
            phase = record.cycle = record.cycle + 1
            moves = algorithm.cycle_length or algorithm.cycle_moves(self.target, phase)
            stride = -(-moves // max(500, 20 * dimension))
            rows = moves // stride
        key = split_seed(record.seed, "chains")
        for chain, state in enumerate(self.states):
            state.update(new_state(dimension, stream=new_stream(key, chain, phase)))
            state["counters"][THIN] = stride * algorithm.moves_per_draw(state)
            state["trace"] = np.zeros((rows, dimension + len(state["density"])))
            state["tallies"] = np.zeros((rows, len(state["tally"])))
            if record.finished:
                state["tuner"][..., GAIN] = 0
                algorithm.freeze(state)

    def _end_cycle(self) -> None:
        record, algorithm, target = self.record, self.algorithm, self.target
        record.nans, record.nan_point = self._all_nans()
        trace = latest = np.array([state["trace"] for state in self.states])
        moves = (
            latest.shape[1]
            * int(self.states[0]["counters"][THIN])
            // algorithm.moves_per_draw(self.states[0])
        )
        if algorithm.keep_burn_in:
            self._keep(latest[: record.chains])
        window_moves = moves
        if "earlier" in self.arrays:
            trace = np.concatenate([self.arrays["earlier"], latest], axis=1)
            window_moves += record.earlier_moves
        self.arrays["earlier"], record.earlier_moves, record.moves = latest, moves, record.moves + moves

        memberships = [list(range(len(trace)))]
        if not algorithm.crosses_modes and (record.started_apart or record.cycle > _CYCLES_TOGETHER):
            recent = latest if record.cycle < 3 else trace
            memberships = find_groups(
                recent[..., : target.dimension], recent[..., target.dimension], target.periods
            )
        groups = [
            review(algorithm, target, self.states, m, trace, window_moves, record.cycle) for m in memberships
        ]
        if len(groups) > 1:
            groups = self._abandon_negligible(groups)
        self._decide(groups, undisturbed="earlier" in self.arrays)
        self._begin_phase()

    def _decide(self, groups: list[Group], undisturbed: bool) -> None:
        record = self.record
        settled = undisturbed and all(group.settled for group in groups)
        last = record.cycle >= self.algorithm.max_cycles
        if len(groups) > 1:
            record.cycles_apart += settled or record.cycles_apart > 0 or record.cycle >= _CYCLES_TO_SETTLE
            record.finished = last or record.cycles_apart >= _CYCLES_APART
            if record.finished or (settled and record.started_apart):
                self._doubt_modes(groups)
                if record.may_search_again and record.doubt and "centring" not in self.arrays:
                    tops = ((g.window.z, g.window.density[..., LOG_P]) for g in groups)
                    self._separate = np.array(
                        [z.reshape(log_p.size, -1)[log_p.argmax()] for z, log_p in tops]
                    )
        elif not last and record.cycle in _RECENTRING_CYCLES and self._recentre(groups[0]):
            del self.arrays["earlier"]
        else:
            record.finished, record.cycles_apart = settled or last, 0
            if last and not settled:
                algorithm, test, group = self.algorithm, self.algorithm.convergence, groups[0]
                outcome = type(test).__name__, group.statistic, test.threshold, group.tuned
                record.doubt = found.burn_in_unfinished(record.cycle, *outcome, algorithm.crosses_modes)
                self.arrays.pop("centres", None)

    def _abandon_negligible(self, groups: list[Group]) -> list[Group]:
        """Move the chains of negligible modes to the heaviest, and recall the scouts from them."""
        heaviest = max(groups, key=lambda group: group.log_mass)
        lost = [group for group in groups if group is not heaviest and group.is_negligible_beside(heaviest)]
        if not lost:
            return groups
        for group in lost:
            restarted = [chain for chain in group.members if chain < self.record.chains]
            log10_mass = (group.log_mass - heaviest.log_mass) / np.log(10)
            if restarted or not self.record.notes:
                self.record.notes.append(
                    found.negligible_mode(group.place(self.target), log10_mass, restarted)
                )
            for chain in group.members:
                donor = self.states[heaviest.members[chain % len(heaviest.members)]]
                self.states[chain] = {name: array.copy() for name, array in donor.items()}
        recalled = {chain for group in lost for chain in group.members if chain >= self.record.chains}
        self.states[:] = [state for chain, state in enumerate(self.states) if chain not in recalled]
        del self.arrays["earlier"]
        self.arrays.pop("centres", None)
        self.record.doubt, self.record.cycles_apart = None, 0
        return [group for group in groups if not any(group is other for other in lost)]

    def _doubt_modes(self, groups: list[Group]) -> None:
        """One lucky jump that unites the chains does not dispel this doubt; only many crossings do."""
        centres, spreads = np.array([group.location for group in groups]).swapaxes(0, 1)
        # Crossings can be counted only where coordinates tell the modes apart.
        if (apart(centres, spreads, self.target.periods) | np.eye(len(groups), dtype=bool)).all():
            self.arrays.update(centres=centres, spreads=np.maximum(spreads, 1e-100))
        elif self.record.finished:
            self.arrays.pop("centres", None)
        else:
            return
        groups = sorted(groups, key=lambda group: -group.log_mass)
        masses = shares_from_logs(np.array([group.log_mass for group in groups]))
        places = [group.place(self.target) for group in groups]
        self.record.doubt = found.separate_modes(masses.tolist(), places)

    def _recentre(self, group: Group) -> bool:
        """Change to the centring of hierarchical parameters that the draws suggest, if any."""
        if not len(self.target.centring) or not self.algorithm.may_recentre or self.record.doubt:
            return False
        draws = group.window.z.reshape(-1, self.target.dimension)
        centring = self.target.suggest_centring(draws)
        if centring is None:
            return False
        target = self.target.with_centring(centring)
        points = np.concatenate([[state["z"] for state in self.states], draws])
        points = target.to_unbounded(self.target.to_user(points)[0])[0]
        if not np.isfinite(points).all():
            return False
        for state, z in zip(self.states, points):
            state["z"][:], state["density"][:] = z, np.nan
        self.algorithm.adopt_coordinates(self.states, points[len(self.states) :])
        self.target, self.arrays["centring"] = target, np.array(centring)
        return True

    def _keep(self, trace: np.ndarray) -> None:
        dimension = self.target.dimension
        values, log_prior = self.target.to_user(trace[..., :dimension].reshape(-1, dimension))
        log_density = trace[..., dimension + LOG_LIKELIHOOD] + log_prior.reshape(trace.shape[:2])
        for name, new in (
            ("kept value", values.reshape(*trace.shape[:2], -1)),
            ("kept log_density", log_density),
        ):
            self.arrays[name] = np.concatenate([self.arrays.get(name, new[:, :0]), new], axis=1)
