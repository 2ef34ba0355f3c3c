"""The walk reaches every place where Python keeps a function or a value, and changes no original."""

import collections
import functools
import types

import numpy as np
import pytest

from batlab.usercode.ownership import is_users
from batlab.usercode.parts import ATOMS, CONTAINERS, take_apart
from batlab.usercode.walker import DESCEND, ObjectWalker


class Doubling(ObjectWalker):
    """Doubles each float, whether it is data or a constant in the code."""

    def leaf(self, value, name):
        if isinstance(value, ATOMS):
            return 2 * value if type(value) is float else value
        if isinstance(value, types.FunctionType | type):
            return DESCEND if is_users(value.__module__) else value
        is_open = isinstance(value, (tuple, types.SimpleNamespace, *CONTAINERS)) or take_apart(value)
        return DESCEND if is_open or is_users(type(value).__module__) else value

    def rewrite(self, function):
        constants = [2 * item if type(item) is float else item for item in function.__code__.co_consts]
        return function.__code__.replace(co_consts=tuple(constants))


def constant(*ignored):
    return 1.5


class Base:
    inherited = constant
    by_property, by_cached_property = property(constant), functools.cached_property(constant)
    by_staticmethod, by_classmethod = staticmethod(constant), classmethod(constant)


class Child(Base):
    def inherited(self):
        return super().inherited()


class Slotted:
    __slots__ = ("unset", "value")

    def __init__(self, value):
        self.value = value


def holding(holder, read):
    return lambda: read(holder)


def looped():
    items = [1.5]
    items.append(items)
    return items


PLACES = {
    "code": constant,
    "global": lambda: constant(),
    "closure": holding(1.5, float),
    "default": lambda value=1.5: value,
    "keyword default": lambda *, value=1.5: value,
    "partial": functools.partial(lambda a, b: (a + b) / 2, 1.5, b=1.5),
    "cache": functools.cache(constant),
    "vectorize": holding(np.vectorize(constant), lambda function: function(0)),
    "super": Child().inherited,
    "property": lambda: Child().by_property,
    "cached property": lambda: Child().by_cached_property,
    "static method": lambda: Child.by_staticmethod(),
    "class method": lambda: Child.by_classmethod(),
    "slot": holding(Slotted(1.5), lambda holder: holder.value),
    "attribute": holding(types.SimpleNamespace(f=constant), lambda holder: holder.f()),
    "containers": holding({"a": [(collections.deque([{1.5}], 1),)]}, lambda held: max(held["a"][0][0][0])),
    "default factory": holding(collections.defaultdict(constant), lambda held: held[len(held)]),
    "cycle": holding(looped(), lambda items: items[1][1][0]),
}


@pytest.mark.parametrize("place", PLACES)
def test_the_copy_has_the_new_leaves_and_code(place):
    function = PLACES[place]
    assert (Doubling().copy(function)(), function()) == (3.0, 1.5)


@pytest.mark.parametrize("is_shared", [False, True])
def test_functions_that_share_a_variable_go_on_sharing_it(is_shared):
    count = 0

    def increment():
        nonlocal count
        count += 1

    shared = {id(increment.__closure__[0])} if is_shared else ()
    copied_increment, read = Doubling(shared).copy((increment, lambda: count))
    copied_increment()
    assert (read(), count) == (1, is_shared)
