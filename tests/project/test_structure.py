"""The public interface stays as released, and imports point one way."""

import ast
import importlib
import inspect
import pickle
import sys
from pathlib import Path

import pytest

import arraypls
import interface

PACKAGE = Path(arraypls.__file__).parent
LAYERS = [
    "_array",
    "_support _io.archive _io.migrations _io.stored_names",
    "_validation",
    "_pls",
    "_model datasets textbook",
    "_fit",
    "_model_selection",
    "_calibration _correlation",
    "_many_models diagnostics",
    "_io plot sklearn torch _throughput __main__ __init__",
]


def test_public_names_and_signatures():
    for suffix in ("", ".datasets", ".diagnostics", ".plot", ".sklearn", ".textbook"):
        assert interface.described(f"arraypls{suffix}") == interface.pinned(f"arraypls{suffix}")


def test_imports_point_one_way():
    levels = {name: number for number, names in enumerate(LAYERS) for name in names.split()}

    def level(parts):
        return levels.get(".".join(parts[:2]), levels[parts[0]])

    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for alias in node.names:
                    target = f"{node.module or ''}.{alias.name}".strip(".").split(".")
                    assert level(target) <= level(parts), (path, target)


@pytest.mark.parametrize(
    ("module", "library"),
    [("torch", "torch"), ("sklearn", "sklearn"), ("plot._drawing", "matplotlib")],
)
def test_a_missing_extra_is_named(monkeypatch, module, library):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"arraypls.{module}", raising=False)
    with pytest.raises(ImportError, match=rf"needs {library}, which arraypls\[\w+\] installs"):
        importlib.import_module(f"arraypls.{module}")


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_a_public_class_shows_its_source_and_pickles_by_its_public_name(protocol):
    for kind in filter(inspect.isclass, map(vars(arraypls).get, arraypls.__all__)):
        assert f"class {kind.__name__}" in inspect.getsource(kind)
        assert pickle.loads(pickled := pickle.dumps(kind, protocol)) is kind
        assert b"arraypls." not in pickled
