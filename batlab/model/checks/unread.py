"""Free entries of the prior that nothing reads, which is usually a misspelt name."""

import difflib
import inspect
from collections.abc import Collection, Iterator

from batlab.compiler.ir.graph import walk
from batlab.compiler.tracing.session import source_line
from batlab.model.backends.plain import PythonBackend
from batlab.model.backends.traced import TracedBackend
from batlab.model.calling import Call
from batlab.model.checks import Note
from batlab.model.dependence import inputs_read
from batlab.model.prior.hierarchy import Hierarchy
from batlab.usercode import usage
from batlab.usercode.parts import reached_functions


def unread_entries(backend: PythonBackend) -> Iterator[Note]:
    """A note for each free entry that neither the likelihood nor a function of the prior reads."""
    hierarchy, terms = backend.space.hierarchy, list(backend.likelihood.terms.values())
    parents = {name for item in hierarchy.entries.values() if isinstance(item, Call) for name in item.entries}
    passed = backend.likelihood.reads(hierarchy.entries)
    leaves = [name for name in hierarchy.free if name not in parents] if terms else []
    ignored = _ignored(backend, leaves) if isinstance(backend, TracedBackend) else ()
    for name in leaves:
        if name not in passed or name in ignored:
            term, argument = _nearest_argument(name, terms, hierarchy.entries)
            if argument or not _is_prediction(name, hierarchy, set(passed).difference(ignored)):
                codes = [function.__code__ for function in reached_functions([term.function])]
                line = source_line(codes[0].co_filename, codes[0].co_firstlineno) if codes else ""
                facts = {"name": name, "argument": argument, "passed": name in passed, "line": line}
                yield Note("unread_entry", facts)


def _ignored(backend: TracedBackend, names: list[str]) -> list[str]:
    """Those of these entries that the graph does not depend on. A flat likelihood is taken to be meant."""
    roots = [node for node in (backend.log_likelihood, backend.graph.unless) if node]
    keys = {node.key for node in walk(roots)}
    doubtful = [name for name in names if backend.entries[name].key not in keys]
    if not doubtful or backend.log_likelihood.is_constant:
        return []
    read, slices = inputs_read(roots, backend.graph.variable), backend.space.hierarchy.z_slices
    return [name for name in doubtful if not read[slices[name]].any()]


def _is_prediction(name: str, hierarchy: Hierarchy, read: Collection[str]) -> bool:
    """Whether this entry is a new draw given parents that the data constrain, such as a ninth school."""
    item, informed = hierarchy.entries[name], set(read)
    for other in reversed(hierarchy.order):
        if other in informed and isinstance(call := hierarchy.entries[other], Call):
            informed.update(call.entries)
    for other in hierarchy.order:
        if isinstance(call := hierarchy.entries[other], Call) and informed.intersection(call.entries):
            informed.add(other)
    return isinstance(item, Call) and name in informed


def _nearest_argument(name: str, terms: list[Call], entries: Collection[str]) -> tuple[Call, str | None]:
    """The most similar argument with a default value, or key of a whole point, and the term that has it."""
    spare: dict[str, tuple[Call, str]] = {}
    for term in terms:
        for function in reached_functions([term.function])[:1]:
            arguments = inspect.signature(function).parameters.values()
            words = [argument.name for argument in arguments if argument.default is not argument.empty]
            if term.whole or function.__code__.co_flags & inspect.CO_VARKEYWORDS:
                words += sorted(usage(function.__code__).words.difference(usage(function.__code__).globals))
            spare |= {word.lower(): (term, word) for word in words if word not in entries}
    nearest = difflib.get_close_matches(name.lower(), spare, n=1)
    return spare[nearest[0]] if nearest else (terms[0], None)
