"""Every public function and result explains its arguments, and has an example that is run here."""

import dataclasses
import doctest
import inspect
import re
import typing

import pytest

import ecopde


def public_objects():
    found = {name: getattr(ecopde, name) for name in ecopde.__all__}
    for function in filter(inspect.isfunction, list(found.values())):
        returned = inspect.signature(function).return_annotation
        for kind in (returned, *typing.get_args(returned)):
            if dataclasses.is_dataclass(kind):
                found[kind.__name__] = kind
    for kind in filter(inspect.isclass, list(found.values())):
        methods = inspect.getmembers(kind, inspect.isfunction)
        found |= {method.__qualname__: method for name, method in methods if not name.startswith("_")}
    return found


@pytest.mark.parametrize("name", sorted(public_objects()))
def test_a_docstring_is_complete_and_its_example_holds(name):
    item = public_objects()[name]
    text = inspect.getdoc(item)
    described = text.partition("Examples\n--------")[0]
    names = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    if inspect.isfunction(item):
        names = [argument for argument in inspect.signature(item).parameters if argument != "self"]
        assert "Returns\n-------" in text
    assert [each for each in names if each[0] != "_" and not re.search(rf"\b{each}\b", described)] == []

    example = doctest.DocTestParser().get_doctest(text, {"ecopde": ecopde}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
