"""The plainest driver of the sampler interface, to test kernels without a Run."""

from types import SimpleNamespace

from batlab.kernels.tasks import position, stop_flag
from batlab.samplers.interface import empty_buffers
from batlab.samplers.options import Options


class InTurn:
    """A Dispatcher that advances one task after the other, in chunks."""

    def __init__(
        self, target, chunks=lambda: 10**9, advance=lambda function, *arguments: function(*arguments)
    ):
        self.target, self.chunks, self.advance, self.stop = target, chunks, advance, stop_flag()

    def run(self, batch, out=None):
        for index, state in enumerate(batch.states):
            while (done := position(state)) < batch.steps:
                rows = out and {name: buffer[index, done:] for name, buffer in out.items()}
                steps = min(self.chunks(), batch.steps - done)
                self.advance(batch.advance, self.target, state, steps, rows, self.stop)
        return True


def drive(
    algorithm, target, draws, *, dispatcher=InTurn, between_steps=lambda session, _: session, **options
):
    options = Options(**{"seed": 1, **options})
    session = algorithm.begin(target, options)
    while not session.ready:
        session = between_steps(session, options)
        session = session.step(dispatcher(session.target)) or session
    out = empty_buffers(session.target, session.columns, options.chains, draws)
    dispatcher(session.target).run(session.chains._replace(steps=draws), out)
    described = session.describe(out)
    findings = {
        severity + "s": [str(finding) for finding in described["findings"] if finding.severity == severity]
        for severity in ("doubt", "note")
    }
    figures, kept = described["metadata"]["burn_in"], described["burn_in"]
    return SimpleNamespace(session=session, figures=figures, kept=kept, buffers=out, **findings, **out)
