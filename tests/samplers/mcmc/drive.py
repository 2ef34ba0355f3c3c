"""The plainest driver of the chain protocol, to test kernels without a Run."""

from types import SimpleNamespace

from batlab.samplers.chain import position


def advance_to(algorithm, target, state, goal, chunks, buffers=None):
    while (done := position(state)) < goal:
        out = buffers and {name: buffer[done:] for name, buffer in buffers.items()}
        result = algorithm.advance(target, state, min(chunks(), goal - done), out)
        if result.failed_at is not None:
            raise target.failure(result.failed_at)


def drive(algorithm, target, draws, *, chunks=lambda: 10**9, between_rounds=lambda b: b, **options):
    burn_in = algorithm.begin(target, **{"chains": 4, "seed": 1, **options})
    while not burn_in.finished:
        for state in burn_in.states:
            advance_to(algorithm, burn_in.target, state, burn_in.steps, chunks)
        burn_in = between_rounds(burn_in)
        burn_in.end_round()
    out = algorithm.buffers(burn_in.target, len(burn_in.states), draws)
    for chain, state in enumerate(burn_in.states):
        advance_to(algorithm, burn_in.target, state, draws, chunks, {k: v[chain] for k, v in out.items()})
    return SimpleNamespace(burn_in=burn_in, doubts=burn_in.doubts(out["value"]), buffers=out, **out)
