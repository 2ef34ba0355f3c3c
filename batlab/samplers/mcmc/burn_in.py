"""Burn-in: the search for modes, then cycles of tuning until the chains agree or clearly never will."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.samplers.chain import Buffers, State
from batlab.samplers.mcmc import messages
from batlab.samplers.mcmc.algorithm import MCMC
from batlab.samplers.mcmc.groups import apart, find_groups, mixes_between
from batlab.samplers.mcmc.philox import new_stream
from batlab.samplers.mcmc.review import NEGLIGIBLE, Group, review
from batlab.samplers.mcmc.search import Search, initial_points, plan_search
from batlab.samplers.mcmc.state import CHAIN, GAIN, GRADIENT, LOG_LIKELIHOOD, NAN_POINT, NANS, THIN, new_state
from batlab.seeds import split_seed

if TYPE_CHECKING:
    from batlab.model.target import Target

_SAMPLING = 0  # the phase of the streams after burn-in; cycles count from 1
_CYCLES_APART = 3  # burn-in gives up when chains that settled in separate modes stay apart for so long
_CYCLES_TO_SETTLE = 12  # later, chains that are apart count as settled
_CYCLES_TOGETHER = 5  # for so long, chains that started at one point are taken to share a mode
_RECENTRING_CYCLES = (2, 4)


@dataclass
class Record:
    """The part of burn-in's state that is not arrays."""

    chains: int
    seed: int
    thin: int
    cycle: int = 0  # 0 during the search
    finished: bool = False
    started_apart: bool = False
    cycles_apart: int = 0
    moves: int = 0  # per chain, in all cycles
    earlier_moves: int = 0  # per chain, in arrays["earlier"]
    nans: int = 0
    nan_point: str | None = None
    doubt: str | None = None
    notes: list[str] = field(default_factory=list)


@dataclass
class CyclicBurnIn:
    """The `BurnIn` of every MCMC algorithm. States beyond the user's chains are scouts in other modes."""

    algorithm: MCMC
    target: "Target"
    record: Record
    search: Search
    states: list[State]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return 0 if self.finished else len(self.states[0]["trace" if self.record.cycle else "heights"])

    @property
    def finished(self) -> bool:
        return self.record.finished

    @property
    def notes(self) -> list[str]:
        return self.record.notes

    @property
    def message(self) -> str:
        return f"burn-in cycle {self.record.cycle}" if self.record.cycle else "searching for modes"

    def end_round(self) -> None:
        record = self.record
        if record.cycle or self.search.stage == "draws":  # a climb's wild guesses are nobody's concern
            record.nans, record.nan_point = self.nans(self.states)
        with np.errstate(all="ignore"):
            if record.cycle:
                self._end_cycle()
            elif states := self.search.next_round(self.target, self.states, record.nans):
                self.states = states
                return
            else:
                self._place_chains()
        self._begin_phase()

    def doubts(self, values: np.ndarray) -> list[str]:
        if "centres" in self.arrays and values.shape[1]:
            some = values[:, :: -(-values.shape[1] // 2000)]
            z = self.target.to_unbounded(some.reshape(-1, some.shape[-1]))[0].reshape(*some.shape[:2], -1)
            if mixes_between(z, self.arrays["centres"], self.arrays["spreads"], self.target.periods):
                return []
        return [self.record.doubt] if self.record.doubt else []

    def nans(self, states: list[State]) -> tuple[int, str | None]:
        troubled = [state for state in states if state["counters"][NANS]]
        point = self.record.nan_point
        if troubled and point is None:
            point = self.target.describe(troubled[0]["trouble"][NAN_POINT])
        return self.record.nans + sum(int(state["counters"][NANS]) for state in troubled), point

    def kept(self) -> Buffers | None:
        if "kept value" not in self.arrays:
            return None
        return {name: self.arrays[f"kept {name}"] for name in ("value", "log_density")}

    def summary(self) -> dict[str, Any]:
        return {"cycles": self.record.cycle, "steps": self.record.moves, "prior_draws": self.search.tries}

    def export(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        settings = {name: value for name, value in vars(self.search).items() if name != "arrays"}
        folders = {"own": self.arrays, "search": self.search.arrays}
        folders.update((str(index), state) for index, state in enumerate(self.states))
        arrays = {f"{folder}/{name}": a for folder, content in folders.items() for name, a in content.items()}
        return {"record": asdict(self.record), "search": settings, "states": len(self.states)}, arrays

    def _place_chains(self) -> None:
        """The user's chains take turns in the heavy modes, or start at `init`; scouts take the rest."""
        modes, init, chains = self.search.modes, self.search.arrays["init"], self.record.chains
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
        self.states = [
            {
                "z": z.copy(),
                "density": np.full(outputs, np.nan),
                "tally": np.zeros(len(self.algorithm.statistics)),
            }
            | self.algorithm.first_tuning(self.target, z, modes, mode)
            for z, mode in starts
        ]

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
            state.update(new_state(CHAIN, dimension, stream=new_stream(key, chain, phase)))
            state["counters"][THIN] = stride * algorithm.moves_per_draw(state)
            state["trace"] = np.zeros((rows, dimension + len(state["density"])))
            state["tallies"] = np.zeros((rows, len(state["tally"])))
            if record.finished:
                state["dial"][..., GAIN] = 0
                algorithm.freeze(state)

    def _end_cycle(self) -> None:
        record, algorithm, target = self.record, self.algorithm, self.target
        trace = latest = np.array([state["trace"] for state in self.states])
        moves = self.steps * int(self.states[0]["counters"][THIN]) // algorithm.moves_per_draw(self.states[0])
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

    def _decide(self, groups: list[Group], undisturbed: bool) -> None:
        record = self.record
        settled = undisturbed and all(group.settled for group in groups)
        last = record.cycle >= self.algorithm.max_cycles
        if len(groups) > 1:
            record.cycles_apart += settled or record.cycles_apart > 0 or record.cycle >= _CYCLES_TO_SETTLE
            record.finished = last or record.cycles_apart >= _CYCLES_APART
            if record.finished or (settled and record.started_apart):
                self._doubt_modes(groups)
        elif not last and record.cycle in _RECENTRING_CYCLES and self._recentre(groups[0]):
            del self.arrays["earlier"]
        else:
            record.finished, record.cycles_apart = settled or last, 0
            if last and not settled:
                record.doubt = messages.unfinished(self.algorithm, groups[0])
                self.arrays.pop("centres", None)

    def _abandon_negligible(self, groups: list[Group]) -> list[Group]:
        """Move the chains of negligible modes to the heaviest, and recall the scouts from them."""
        heaviest = max(groups, key=lambda group: group.log_mass)
        lost = [group for group in groups if group is not heaviest and group.is_negligible_beside(heaviest)]
        if not lost:
            return groups
        for group in lost:
            self.notes.append(messages.abandoned(self.target, group, heaviest, self.record.chains))
            for chain in group.members:
                donor = self.states[heaviest.members[chain % len(heaviest.members)]]
                self.states[chain] = {name: array.copy() for name, array in donor.items()}
        recalled = {chain for group in lost for chain in group.members if chain >= self.record.chains}
        self.states = [state for chain, state in enumerate(self.states) if chain not in recalled]
        del self.arrays["earlier"]
        self.arrays.pop("centres", None)
        self.record.doubt, self.record.cycles_apart = None, 0
        return [group for group in groups if not any(group is other for other in lost)]

    def _doubt_modes(self, groups: list[Group]) -> None:
        """The doubt outlasts a lucky hop that unites the chains: only many crossings dispel it."""
        centres, spreads = np.array([group.location for group in groups]).swapaxes(0, 1)
        # Crossings can be counted only where coordinates tell the modes apart.
        if (apart(centres, spreads, self.target.periods) | np.eye(len(groups), dtype=bool)).all():
            self.arrays.update(centres=centres, spreads=np.maximum(spreads, 1e-100))
        elif self.record.finished:
            self.arrays.pop("centres", None)
        else:
            return
        self.record.doubt = messages.separate_modes(self.target, groups)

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


def begin_burn_in(
    algorithm: MCMC, target: "Target", chains: int, seed: int, thin: int, init: Any
) -> CyclicBurnIn:
    search = plan_search(target, seed, algorithm)
    states = search.begin(target, initial_points(target, init, chains))
    return CyclicBurnIn(algorithm, target, Record(int(chains), seed, int(thin)), search, states)


def restore_burn_in(
    algorithm: MCMC, target: "Target", record: dict[str, Any], arrays: dict[str, np.ndarray]
) -> CyclicBurnIn:
    def folder(name: str | int) -> State:
        prefix = f"{name}/"
        return {key.removeprefix(prefix): np.array(a) for key, a in arrays.items() if key.startswith(prefix)}

    own, states = folder("own"), [folder(index) for index in range(record["states"])]
    if "centring" in own:
        target = target.with_centring(own["centring"])
    search = Search(**record["search"], arrays=folder("search"))
    progress = Record(**record["record"] | {"notes": list(record["record"]["notes"])})
    return CyclicBurnIn(algorithm, target, progress, search, states, own)
