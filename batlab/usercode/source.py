"""The source of a function, if it is at hand and is what the function was compiled from."""

import __future__

import ast
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from weakref import WeakKeyDictionary

_TEXTS: WeakKeyDictionary[CodeType, str] = WeakKeyDictionary()  # a file may be edited, or on another host
_FUTURE_FLAGS = __future__.annotations.compiler_flag


def known_text(code: CodeType) -> str:
    """The file or notebook cell in which `statement_of` has found this code; empty if it has not."""
    return _TEXTS.get(code, "")


def with_text(code: CodeType, text: str) -> CodeType:
    """The code, whose file or cell is this text."""
    _TEXTS[code] = text
    return code


def statement_of(code: CodeType) -> ast.stmt | None:
    """The outermost statement around a function's definition, or None. The caller must not change it."""
    text = known_text(code) or "".join(linecache.getlines(code.co_filename))
    try:
        module = _parsed(text)
        statement = next(
            (part for part in module.body if (part.end_lineno or 0) >= code.co_firstlineno), None
        )
        # A notebook compiles each statement alone, and a module's imports change the bytecode of its calls.
        if statement and any(compiled_from(unit, code) == code for unit in ([statement], module.body)):
            with_text(code, text)
            return statement
    except (SyntaxError, ValueError, RecursionError):
        pass
    return None


def compiled_from(statements: list[ast.stmt], like: CodeType) -> CodeType | None:
    """The function in these statements with the name and first line of `like`, if there is just one."""
    flags = like.co_flags & _FUTURE_FLAGS | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    place = like.co_name, like.co_firstlineno
    module = _compiled(tuple(statements), like.co_filename, flags)
    found = [code for code in _functions(module) if (code.co_name, code.co_firstlineno) == place]
    return found[0] if len(found) == 1 else None


@lru_cache(maxsize=16)
def _parsed(text: str) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):  # the user has seen them once
        return ast.parse(text)


@lru_cache(maxsize=16)
def _compiled(statements: tuple[ast.stmt, ...], file: str, flags: int) -> CodeType:
    with warnings.catch_warnings(action="ignore"):
        return compile(ast.Module(list(statements), []), file, "exec", flags, dont_inherit=True)


def _functions(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _functions(constant)
