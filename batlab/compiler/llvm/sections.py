"""A long function as several short ones, so that the stack that it needs does not grow with its length.

LLVM keeps whatever does not fit into registers in the function's stack frame. Here a value that one section
makes and another uses waits in the workspace instead.
"""

import re
from collections.abc import Callable, Iterator

from batlab.compiler.llvm.writer import POINTERS, Function, Value

_NAME = re.compile(r"%\w+")


def link_sections(code: Function, reserve: Callable[[int], int]) -> list[str]:
    """Add the sections to the module, and return the lines of the function itself.

    `reserve(count)` gives the offset of room for that many doubles in the workspace.
    """
    if not code.sections:
        return code.lines
    bodies = [[*body[0].split("\n"), *body[1:]] for body in (code.lines, *code.sections)]
    defined = [{line.partition(" ")[0] for line in body if line[0] == "%"} for body in bodies]
    everywhere = set().union(*defined) - {"%work"}
    foreign = [
        everywhere.intersection(_NAME.findall(" ".join(body))) - own for body, own in zip(bodies, defined)
    ]
    values = [code.values.get(name) or Value(code, name, "ptr") for name in sorted(set().union(*foreign))]
    values.sort(key=lambda value: -value.lanes)  # so that each is aligned
    offset, slots = reserve(sum(value.lanes for value in values)), {}
    for value in values:
        slots[value.name] = value.type, f"getelementptr double, ptr %work, i64 {offset}"
        offset += value.lanes
    own, *sections = [list(_linked(body, names, slots)) for body, names in zip(bodies, foreign)]
    for number, lines in enumerate(sections):
        name = f"{code.name}.{number}"
        code.module.add(name, f"void @{name}({POINTERS})", [*lines, "ret void"])
    return own


def _linked(body: list[str], foreign: set[str], slots: dict[str, tuple[str, str]]) -> Iterator[str]:
    """The lines, with a load before each use of a foreign value and a store after each shared one is made."""
    stores: list[str] = []
    for number, line in enumerate(body):
        if " = phi " not in line:  # a block's phis must stand together
            yield from stores
            stores = []
        copies = {name: f"{name}.{number}" for name in _NAME.findall(line) if name in foreign}
        for name, copy in copies.items():
            kind, address = slots[name]
            yield f"{copy}.at = {address}\n{copy} = load {kind}, ptr {copy}.at, align 8"
        yield _renamed(line, copies) if copies else line
        if (name := line.partition(" ")[0]) in slots:
            kind, address = slots[name]
            stores.append(f"{name}.at = {address}\nstore {kind} {name}, ptr {name}.at, align 8")
    yield from stores


def _renamed(line: str, names: dict[str, str]) -> str:
    return _NAME.sub(lambda match: names.get(match[0], match[0]), line)
