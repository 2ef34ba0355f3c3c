"""A small writer of LLVM IR text, with values that support arithmetic.

Writing text is several times quicker than building `llvmlite.ir` objects, and the text is the key under
which machine code is reused. Repeated instructions are merged here, so no LLVM pass needs to run.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

# Without a frame pointer LLVM cannot align the stack, and every spilled vector straddles two cache lines.
_ATTRIBUTES = 'nounwind "frame-pointer"="all"'
_LONGEST_SEQUENCE = 4000  # lines in one function, whose stack frame grows with them
POINTERS = ", ".join(f"ptr noalias %{name}" for name in ("data", "x", "out", "work"))
_SUFFIXES = {"double": "f64", "ptr": "p0"}


_Operator = Callable[["Value", Any], "Value"]


def _arithmetic(instruction: str, swap: bool = False) -> _Operator:
    def operator(value: "Value", other: Any) -> "Value":
        left, right = value.paired(other)[:: -1 if swap else 1]
        prefix = "f" if left.kind == "double" else ""
        return value.code.pure(f"{prefix}{instruction} {left}, {right.name}", left.kind, left.lanes)

    return operator


def _bitwise(instruction: str) -> _Operator:
    def operator(value: "Value", other: Any) -> "Value":
        right = value.like(other)
        left = value.spread(right.lanes)
        return value.code.pure(f"{instruction} {left}, {right.name}", left.kind, left.lanes)

    return operator


def _comparison(real: str, integer: str) -> _Operator:
    def operator(value: "Value", other: Any) -> "Value":
        left, right = value.paired(other)
        test = f"fcmp {real}" if left.kind == "double" else f"icmp {integer}"
        return value.code.pure(f"{test} {left}, {right.name}", "i1", left.lanes)

    return operator


class Value:
    """A scalar or vector of double, i64, i32, i1 or ptr. An i1 takes part in arithmetic as 0.0 or 1.0."""

    __slots__ = ("code", "kind", "lanes", "name", "type")

    def __init__(self, code: "Function", name: str, kind: str, lanes: int = 1) -> None:
        self.code, self.name, self.kind, self.lanes = code, name, kind, lanes
        self.type = type_name(kind, lanes)

    @property
    def suffix(self) -> str:
        """How the name of an overloaded intrinsic spells this type."""
        return (f"v{self.lanes}" if self.lanes > 1 else "") + _SUFFIXES.get(self.kind, self.kind)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: Any) -> "Value":
        """A number as a constant of this type; a value, spread over these lanes."""
        if isinstance(other, Value):
            return other.spread(self.lanes)
        return self.code.constant(other, self.kind, self.lanes)

    def spread(self, lanes: int) -> "Value":
        if self.lanes >= lanes:
            return self
        vector = type_name(self.kind, lanes)
        first = self.code.pure(f"insertelement {vector} poison, {self}, i64 0", self.kind, lanes)
        shuffle = f"shufflevector {first}, {vector} poison, <{lanes} x i32> zeroinitializer"
        return self.code.pure(shuffle, self.kind, lanes)

    def cast(self, instruction: str, kind: str) -> "Value":
        return self.code.pure(f"{instruction} {self} to {type_name(kind, self.lanes)}", kind, self.lanes)

    def bits(self) -> "Value":
        return self.number().cast("bitcast", "i64")

    def from_bits(self) -> "Value":
        return self.cast("bitcast", "double")

    def number(self) -> "Value":
        return select(self, 1.0, 0.0) if self.kind == "i1" else self

    def truth(self) -> "Value":
        return self if self.kind == "i1" else self.not_equal(0)

    def any(self) -> "Value":
        name = f"llvm.vector.reduce.or.{self.suffix}"
        return self if self.lanes == 1 else self.code.call(name, "i1", 1, self)

    def lane(self, index: "Value | int") -> "Value":
        if self.lanes == 1:
            return self
        position = index if isinstance(index, Value) else f"i64 {index}"
        return self.code.pure(f"extractelement {self}, {position}", self.kind)

    def paired(self, other: Any) -> tuple["Value", "Value"]:
        """Both as numbers with the same lanes."""
        left = self.number()
        right = left.like(other).number()
        return left.spread(right.lanes), right

    __add__ = __radd__ = _arithmetic("add")
    __mul__ = __rmul__ = _arithmetic("mul")
    __sub__, __rsub__ = _arithmetic("sub"), _arithmetic("sub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("div"), _arithmetic("div", swap=True)
    __lshift__, __rshift__ = _bitwise("shl"), _bitwise("lshr")
    __and__, __or__, __xor__ = _bitwise("and"), _bitwise("or"), _bitwise("xor")
    __lt__, __le__ = _comparison("olt", "ult"), _comparison("ole", "ule")
    __gt__, __ge__ = _comparison("ogt", "ugt"), _comparison("oge", "uge")
    equal, not_equal = _comparison("oeq", "eq"), _comparison("une", "ne")

    def __neg__(self) -> "Value":
        return self.code.pure(f"fneg {self.number()}", "double", self.lanes)

    def __abs__(self) -> "Value":
        # Dropping a negation lets f(x) and f(-x) share whatever they compute from |x|.
        source = self.code.negated.get(self.name, self.number())
        return self.code.call(f"llvm.fabs.{source.suffix}", "double", self.lanes, source)

    def __invert__(self) -> "Value":
        return self ^ 1

    def at(self, offset: "Value | int", kind: str = "double") -> "Value":
        """This pointer, moved on by `offset` elements."""
        if not isinstance(offset, Value):
            offset = self.code.constant(offset, "i64")
        return self.code.pure(f"getelementptr {kind}, {self}, {offset}", "ptr", offset.lanes)

    def load(self, kind: str = "double", lanes: int = 1) -> "Value":
        return self.code.fresh(f"load {type_name(kind, lanes)}, {self}, align 4", kind, lanes)

    def store(self, value: "Value") -> None:
        self.code.lines.append(f"store {value.number()}, {self}, align 4")


def type_name(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"


def select(condition: Value, yes: Any, no: Any) -> Value:
    sides = [side.number() for side in (yes, no) if isinstance(side, Value)]
    lanes = max(value.lanes for value in (condition, *sides))
    model = condition.code.constant(0, sides[0].kind if sides else "double", lanes)
    text = f"select {condition.truth().spread(lanes)}, {model.like(yes).number()}, {model.like(no).number()}"
    return condition.code.pure(text, model.kind, lanes)


def fma(a: Value, b: Any, c: Any) -> Value:
    """a * b + c, rounded once where the CPU can."""
    a = a.number().spread(max(value.lanes for value in (a, b, c) if isinstance(value, Value)))
    return a.code.call(
        f"llvm.fmuladd.{a.suffix}", "double", a.lanes, a, a.like(b).number(), a.like(c).number()
    )


class Module:
    """Declarations and finished functions. With `outline`, long formulas become shared functions."""

    def __init__(self, outline: bool = False) -> None:
        self.outline = outline
        self.parts: dict[str, str] = {}

    def __str__(self) -> str:
        return "\n".join(self.parts.values())

    def define(self, name: str, body: Callable[..., Value], kinds: Sequence[str], lanes: int = 1) -> None:
        """Add a function that returns what `body` makes of its arguments."""
        code = Function(self)
        arguments = [Value(code, f"%a{i}", kind, lanes) for i, kind in enumerate(kinds)]
        result = body(*arguments)
        self.add(
            name, f"{result.type} @{name}({', '.join(map(str, arguments))})", [*code.lines, f"ret {result}"]
        )

    def add(self, name: str, header: str, lines: Iterable[str]) -> None:
        self.parts[name] = "\n".join([f"define {header} {_ATTRIBUTES} {{", *lines, "}"])


class Function:
    """One function being written."""

    def __init__(self, module: Module, name: str = "section") -> None:
        self.module, self.name = module, name  # its sections are named after it
        self.lines = ["start:"]
        self.block = "start"
        self.negated: dict[str, Value] = {}
        self.live_lanes: Value | int | None = None  # where only the first lanes hold data, their count
        self.values: dict[str, Value] = {}  # by name
        self.sections: list[list[str]] = []  # the lines that `in_turn` has moved out; see `sections.py`
        self._known: dict[str, Value] = {}
        self._count = 0

    def constant(self, number: float, kind: str = "double", lanes: int = 1) -> Value:
        text = f"0x{struct.pack('>d', number).hex()}" if kind == "double" else str(int(number))
        return Value(self, text if lanes == 1 else f"splat ({kind} {text})", kind, lanes)

    def _name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def fresh(self, instruction: str, kind: str, lanes: int = 1) -> Value:
        value = Value(self, "%" + self._name(), kind, lanes)
        self.lines.append(f"{value.name} = {instruction}")
        self.values[value.name] = value
        return value

    def pure(self, instruction: str, kind: str, lanes: int = 1) -> Value:
        """An instruction without side effects, written only if its result is not at hand."""
        if instruction not in self._known:
            value = self._known[instruction] = self.fresh(instruction, kind, lanes)
            if instruction.startswith("fneg"):
                self.negated[value.name] = Value(
                    self, instruction.removeprefix(f"fneg {value.type} "), kind, lanes
                )
        return self._known[instruction]

    def call_text(self, name: str, result: str, arguments: Sequence[Value]) -> str:
        self.module.parts.setdefault(
            name, f"declare {result} @{name}({', '.join(a.type for a in arguments)})"
        )
        return f"call {result} @{name}({', '.join(map(str, arguments))})"

    def call(self, name: str, kind: str, lanes: int, *arguments: Value) -> Value:
        """A call of a function without side effects."""
        return self.pure(self.call_text(name, type_name(kind, lanes), arguments), kind, lanes)

    def _enter(self, block: str) -> None:
        self.block = block
        self.lines.append(f"{block}:")

    def _forget_since(self, count: int) -> None:
        while len(self._known) > count:
            self._known.popitem()

    def in_turn(self, action: Callable[[Any], object], items: Iterable[Any]) -> None:
        """Call `action` on each item. Once that has written many lines, the rest go into sections."""
        own, start = self.lines, len(self.lines)
        resume = None
        for item in items:
            if len(self.lines) - start > _LONGEST_SEQUENCE:
                resume = resume or (self.block, self._known)
                own.append(f"call void @{self.name}.{len(self.sections)}({POINTERS})")
                self.lines, self.block, self._known, start = ["start:"], "start", {}, 0
                self.sections.append(self.lines)
            action(item)
        if resume:
            self.lines, (self.block, self._known) = own, resume

    def _local(self, values: Sequence[Value]) -> Sequence[Value]:
        """Operands for a phi, which cannot fetch a value from another section."""
        return [self.fresh(f"freeze {v}", v.kind, v.lanes) for v in values] if self.sections else values

    def loop(
        self, end: Value | int, step: int, body: Callable[..., Sequence[Value] | None], *state: Value
    ) -> Sequence[Value]:
        """`state = body(i, *state)` for i in range(0, end, step), which must not be empty."""
        if isinstance(end, int) and end <= step:
            return body(self.constant(0, "i64"), *state) or ()

        def counted(i: Value, *current: Value) -> Sequence[Value]:
            updated = body(i, *current) or ()
            return [i + step, *updated, i + step < end]

        return self.repeat(counted, self.constant(0, "i64"), *state)[1:]

    def repeat(self, body: Callable[..., Sequence[Value]], *state: Value) -> Sequence[Value]:
        """`*state, again = body(*state)`, at least once, and until `again` is false."""
        before, head, after, known = self.block, self._name(), self._name(), len(self._known)
        state = tuple(self._local(state))
        self.lines.append(f"br label %{head}")
        self._enter(head)
        first_line = len(self.lines)
        current = [self.fresh(f"phi {v.type} [{v.name}, %{before}], ", v.kind, v.lanes) for v in state]
        *updated, again = body(*current)
        for line, value in enumerate(self._local(updated), first_line):
            self.lines[line] += f"[{value.name}, %{self.block}]"
        self.lines.append(f"br {again.truth()}, label %{head}, label %{after}")
        self._forget_since(known)
        self._enter(after)
        return updated

    def rarely(
        self, condition: Value, body: Callable[[], Sequence[Value] | None], *usual: Value
    ) -> Sequence[Value]:
        """`body()` if the condition holds, out of the way of the usual path; otherwise `usual`."""
        before, inside, after, known = self.block, self._name(), self._name(), len(self._known)
        self.module.parts["!0"] = '!0 = !{!"branch_weights", i32 1, i32 10000}'
        usual = tuple(self._local(usual))
        self.lines.append(f"br {condition}, label %{inside}, label %{after}, !prof !0")
        self._enter(inside)
        rare, last = self._local(body() or ()), self.block
        self.lines.append(f"br label %{after}")
        self._forget_since(known)
        self._enter(after)
        return [
            self.fresh(f"phi {a.type} [{a.name}, %{before}], [{b.name}, %{last}]", a.kind, a.lanes)
            for a, b in zip(usual, rare)
        ]

    def stack(self, kind: str, count: int) -> Value:
        """Scratch space on the stack."""
        slot = Value(self, "%" + self._name(), "ptr")
        self.lines[0] += f"\n{slot.name} = alloca {kind}, i64 {count}, align 8"
        return slot
