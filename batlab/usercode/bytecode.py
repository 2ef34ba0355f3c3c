"""What a function's bytecode says about the names it reads and writes."""

import dis
import hashlib
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
_MUTATORS = {"append", "appendleft", "extend", "pop", "popleft", "setdefault", "update", "add", "clear"}


class Usage(NamedTuple):
    """The names in a function, and in the functions defined inside it."""

    globals: tuple[str, ...]
    words: frozenset[str]  # every attribute, global and text constant
    assigned: frozenset[str]  # by `global` or `nonlocal`
    mutated: frozenset[str]  # as in name[key] = ..., name.field += ... or name.append(...)
    imports: frozenset[str]
    digest: bytes  # the same in every process


@lru_cache(maxsize=1024)
def usage(code: CodeType) -> Usage:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    inner = [usage(item) for item in code.co_consts if isinstance(item, CodeType)]
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    mutated = {
        step.argval
        for i, step in enumerate(steps)
        if step.opname in _LOADS and _mutates(steps[i + 1 : i + 4])
    }
    words = {*code.co_names, *(item for item in code.co_consts if isinstance(item, str))}
    imports = {step.argval for step in steps if step.opname == "IMPORT_NAME"}
    own = set(code.co_cellvars)
    text = repr((code.co_names, code.co_varnames, [_constant(item) for item in code.co_consts]))
    return Usage(
        tuple(sorted(read.union(*(part.globals for part in inner)))),
        frozenset(words.union(*(part.words for part in inner))),
        frozenset(assigned.union(*(part.assigned for part in inner)) - own),
        frozenset(mutated.union(*(part.mutated for part in inner)) - own),
        frozenset(imports.union(*(part.imports for part in inner))),
        hashlib.sha256(code.co_code + text.encode()).digest(),
    )


def _mutates(following: list[dis.Instruction]) -> bool:
    """Whether these instructions change the object loaded just before them."""
    first, second, third = ([step.opname for step in following] + [""] * 3)[:3]
    if first in ("LOAD_ATTR", "LOAD_METHOD") and following[0].argval in _MUTATORS:
        return True
    if first == "STORE_ATTR" or (first, second) == ("COPY", "LOAD_ATTR"):
        return True
    is_key = first.startswith(("LOAD_CONST", "LOAD_FAST", "LOAD_SMALL_INT")) and first.count("LOAD") == 1
    return is_key and (second == "STORE_SUBSCR" or second == third == "COPY")


def _constant(item: Any) -> Any:
    if isinstance(item, CodeType):
        return usage(item).digest
    return sorted(map(repr, item)) if isinstance(item, frozenset) else item
