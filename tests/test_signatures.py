"""A notebook's `fit?` shows annotations as written, not with their aliases expanded."""

import inspect

import pytest

import skspatial_models


def public_callables(holder, names):
    for item in (getattr(holder, name, None) for name in names):
        if inspect.ismodule(item):
            yield from public_callables(item, item.__all__)
        elif inspect.isclass(item):
            members = (n for n in dir(item) if n[0] != "_" or n.endswith("__"))
            yield from public_callables(item, (n for n in members if n != "__class__"))
        elif inspect.isfunction(item) and item.__module__.startswith("skspatial"):
            yield item


@pytest.mark.parametrize("name", skspatial_models.__all__)
def test_annotations_are_not_expanded(name):
    for function in public_callables(skspatial_models, [name]):
        shown = str(inspect.signature(function))
        for expansion in ("numpy.", "typing.", "collections.abc.", "skspatial_models."):
            assert expansion not in shown, f"{function.__module__}: {shown}"
