"""A function's code with each loop's body as a function, so that the tracer decides how often to call it.

With ``hooks`` for the global named `HOOKS`, ``for x in data: total += x`` becomes::

    def body(item):
        nonlocal x, total
        x = item
        total += x

    ending = hooks.run_for(body, data, False)

The body returns an `Ending`. A ``while`` loop has its test as a second function, and a comprehension becomes
a function of what it loops over. Line numbers stay as they were.
"""

import ast
import copy
import enum
from collections.abc import Iterable, Iterator
from types import CodeType
from typing import Any

from batlab.usercode.source import compiled_from, statement_of

HOOKS = "__batlab_loops__"
_RESULT = "__result__"  # what a `return` inside a loop gives
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef)
_TIED_TO_THE_FRAME = (
    ast.Yield,
    ast.YieldFrom,
    ast.Await,
    ast.AsyncFor,
    ast.AsyncWith,
    ast.Global,
    ast.Nonlocal,
)
_READING_THE_FRAME = {"super", "locals", "vars", "dir"}
_CONSUMERS = {"sum", "fsum", "prod", "min", "max", "list", "tuple", "sorted"}  # they exhaust a generator


class Ending(enum.IntEnum):
    """How a pass through a loop's body ends."""

    NEXT = 0
    BREAK = 1
    RETURN = 2
    FINISHED = 3  # the items ran out, or the test failed


def rewritten(code: CodeType) -> CodeType | None:
    """The code with its loops and subscripts going through the hooks; None without its source."""
    if (statement := statement_of(code)) is None:
        return None
    try:
        changed = ast.fix_missing_locations(_Rewriter().visit(copy.deepcopy(statement)))
        found = compiled_from([changed], code)
    except (SyntaxError, RecursionError):
        return None
    return found if found and set(found.co_freevars) <= set(code.co_freevars) else None


def _in_scope(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """These nodes and those below, but not the insides of functions, classes and comprehensions' targets."""
    for node in nodes:
        yield node
        if isinstance(node, ast.comprehension):
            yield from _in_scope([node.iter, *node.ifs])
        elif not isinstance(node, _SCOPES):
            yield from _in_scope(ast.iter_child_nodes(node))


def _bound(nodes: Iterable[ast.AST]) -> set[str]:
    """The names that these nodes assign to."""
    names = set()
    for node in _in_scope(nodes):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.add(node.id)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
        else:  # definitions, `except ... as`, and patterns
            names.update(name for field in ("name", "rest") if (name := getattr(node, field, None)))
    return names


def _can_move(node: ast.AST) -> bool:
    """Whether this code means the same inside a function of its own."""
    return not any(
        isinstance(part, _TIED_TO_THE_FRAME)
        or getattr(part, "id", None) in _READING_THE_FRAME
        or getattr(part, "is_async", False)
        for part in _in_scope([node])
    )


def _parse(text: str, place: Any) -> Any:
    """Statements that count as standing on the first line of `place`."""
    module = ast.parse(text)
    for node in ast.walk(module):
        for field in ("lineno", "end_lineno", "col_offset", "end_col_offset"):
            setattr(node, field, place.lineno if "line" in field else place.col_offset)
    return module.body


def _hook(name: str, place: Any, *args: ast.expr) -> ast.Call:
    call = _parse(f"{HOOKS}.{name}()", place)[0].value
    call.args = list(args)
    return call


def _deferred(node: ast.expr) -> ast.expr:
    """A call such as ``zip(a, b)`` is left to the hooks, since its result would hide what it loops over."""
    if not isinstance(node, ast.Call):
        return node
    is_combining = getattr(node.func, "id", None) in ("zip", "enumerate", "reversed")
    call = _hook("iterable", node, node.func, *(map(_deferred, node.args) if is_combining else node.args))
    call.keywords = node.keywords
    return call


class _Rewriter(ast.NodeTransformer):
    def __init__(self) -> None:
        self.globals: set[str] | None = None  # those that the function declares; None outside one
        self.moved: set[str] = set()  # its variables that the bodies of loops assign to
        self.in_body = False  # `return` is inside a loop's body that became a function
        self.in_own_loop = False  # `break` belongs to a loop that stayed as it was

    def _visit_as(self, nodes: list[Any], **state: Any) -> list[Any]:
        before = {name: getattr(self, name) for name in state}
        vars(self).update(state)
        module: Any = self.generic_visit(ast.Module(nodes, []))
        vars(self).update(before)
        return module.body

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        parts = list(_in_scope(node.body))
        declared = {name for part in parts if isinstance(part, ast.Global) for name in part.names}
        outer = {name for part in parts if isinstance(part, ast.Nonlocal) for name in part.names}
        moved: set[str] = set()
        node.body = self._visit_as(node.body, globals=declared, moved=moved, in_body=False)
        if own := sorted(moved - outer):  # `nonlocal` needs an assignment out here, though it never runs
            node.body += _parse(f"if False: {' = '.join(own)} = None", node)
        return node

    def visit_ClassDef(self, node: ast.ClassDef) -> Any:
        node.body = self._visit_as(node.body, globals=None, in_body=False)
        return node

    def visit_AsyncFunctionDef(self, node: ast.AsyncFunctionDef) -> Any:
        return node

    def visit_Lambda(self, node: ast.Lambda) -> Any:
        (node.body,) = self._visit_as([node.body], globals=set())
        return node

    def _function(self, header: str, body: list[Any], place: ast.stmt) -> ast.FunctionDef:
        names, declared = _bound(body) | {_RESULT}, self.globals or set()
        self.moved |= names - declared
        (function,) = _parse(f"def {header}: nonlocal {', '.join(sorted(names - declared))}", place)
        if declared:
            function.body += _parse(f"global {', '.join(sorted(declared))}", place)
        function.body += self._visit_as(body, in_body=True, in_own_loop=False)
        return function

    def _loop(self, node: ast.For | ast.While) -> Any:
        if self.globals is None or not _can_move(node):
            node.body = self._visit_as(node.body, in_own_loop=True)
            node.orelse = self._visit_as(node.orelse)
            return node
        body, has_else = ast.Name("__body__", ast.Load()), ast.Constant(bool(node.orelse))
        if isinstance(node, ast.For):
            (assignment,) = _parse("_ = __item__", node)
            assignment.targets = [node.target]
            made = [self._function("__body__(__item__)", [assignment, *node.body], node)]
            call = _hook("run_for", node, body, _deferred(self.visit(node.iter)), has_else)
        else:
            test = self._function("__test__()", [ast.copy_location(ast.Expr(node.test), node)], node)
            test.body[-1] = ast.copy_location(ast.Return(test.body[-1].value), node)  # type: ignore[attr-defined]
            made = [self._function("__body__(__item__)", node.body, node), test]
            call = _hook("run_while", node, body, ast.Name("__test__", ast.Load()), has_else)
        result = Ending.RETURN.value if self.in_body else _RESULT
        run, leave, otherwise = _parse(
            f"__ending__ = _\n"
            f"if __ending__ == {Ending.RETURN.value}: return {result}\n"
            f"if __ending__ == {Ending.FINISHED.value}: pass",
            node,
        )
        run.value = call
        otherwise.body += self._visit_as(node.orelse)
        return [*made, run, leave, otherwise]

    visit_For = visit_While = _loop

    def _ending(self, node: ast.stmt, ending: Ending) -> Any:
        return _parse(f"return {ending.value}", node)

    def visit_Break(self, node: ast.Break) -> Any:
        return node if self.in_own_loop else self._ending(node, Ending.BREAK)

    def visit_Continue(self, node: ast.Continue) -> Any:
        return node if self.in_own_loop else self._ending(node, Ending.NEXT)

    def visit_Return(self, node: ast.Return) -> Any:
        self.generic_visit(node)
        if not self.in_body:
            return node
        (assignment,) = _parse(f"{_RESULT} = None", node)
        assignment.value = node.value or assignment.value
        return [assignment, *self._ending(node, Ending.RETURN)]

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        """A nonlocal variable cannot be annotated."""
        if not self.in_body:
            return node if self.globals is None else self.generic_visit(node)
        plain = ast.Assign([node.target], node.value) if node.value else ast.Pass()
        return self.generic_visit(ast.copy_location(plain, node))

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        self.generic_visit(node)
        node.value = _hook("indexable", node, node.value)
        return node

    def visit_Compare(self, node: ast.Compare) -> Any:
        """``is`` cannot be overloaded. Nothing symbolic stands for None, so that test is safe."""
        self.generic_visit(node)
        operands = [node.left, *node.comparators]
        is_with_none = any(isinstance(x, ast.Constant) and x.value is None for x in operands)
        if any(isinstance(op, ast.Is | ast.IsNot) for op in node.ops) and not is_with_none:
            node.left = _hook("identified", node, node.left)
            node.comparators = [_hook("identified", node, x) for x in node.comparators]
        return node

    def visit_Match(self, node: ast.Match) -> Any:
        self.generic_visit(node)
        node.subject = _hook("identified", node, node.subject)
        return node

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> Any:
        self.generic_visit(node)
        node.body[:0] = _parse(f"{HOOKS}.caught()", node)
        return node

    def visit_Call(self, node: ast.Call) -> Any:
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        is_exhausted = name in _CONSUMERS and node.args and isinstance(node.args[0], ast.GeneratorExp)
        is_sum = isinstance(node.func, ast.Name) and name == "sum"
        self.generic_visit(node)
        if is_exhausted:
            node.args[0] = self._comprehension(node.args[0], node.func if is_sum else None)
        return node

    def visit_ListComp(self, node: ast.ListComp) -> Any:
        return self._comprehension(self.generic_visit(node))

    def _comprehension(self, node: Any, consumer: ast.expr | None = None) -> Any:
        if self.globals is None or not _can_move(node) or _bound([node]):
            return node
        first, function = node.generators[0], _parse("lambda __items__: _", node)[0].value
        items, first.iter = _deferred(first.iter), ast.Name("__items__", ast.Load())
        function.body = node
        return _hook("run_comprehension", node, function, items, *filter(None, [consumer]))
