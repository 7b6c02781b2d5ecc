"""`help` and the manual's index say enough to use each public name."""

import dataclasses
import importlib
import inspect
import re

import pytest

import manual

MODULES = ("", ".datasets", ".diagnostics", ".plot", ".sklearn", ".textbook")
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (importlib.import_module(f"arraypls{suffix}") for suffix in MODULES)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def unmentioned(names, item):
    return [n for n in names if n[0] != "_" and not re.search(rf"\b{n}\b", item.__doc__)]


def test_the_index_has_every_name():
    index = (manual.ROOT / "docs" / "api.md").read_text("utf-8")
    names = [name.rpartition(".")[2] for name in PUBLIC]
    assert [name for name in names if not re.search(rf"`{name}`|\n{name}\(", index)] == []
    for module, shown in manual.SIGNATURES.findall(index):
        assert module == "arraypls.torch" or shown == manual.signatures(module)


@pytest.mark.parametrize("name", PUBLIC)
def test_help_names_every_argument_and_field(name):
    item = PUBLIC[name]
    if dataclasses.is_dataclass(item):
        assert not unmentioned([field.name for field in dataclasses.fields(item)], item)
    elif inspect.isclass(item):
        assert not unmentioned(getattr(item, "_fields", ()), item)
        assert all(member.__doc__ for key, member in vars(item).items() if key[0] != "_")
    elif not re.search(r"those\s+of\s+`\w+`", item.__doc__):
        assert not unmentioned(inspect.signature(item).parameters, item)
