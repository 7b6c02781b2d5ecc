"""The public interface stays as released, and imports point one way."""

import ast
import importlib
import sys
from pathlib import Path

import pytest

import arraypls
import interface

PACKAGE = Path(arraypls.__file__).parent
LAYERS = [
    "_backends",
    "_arrays _support",
    "_core",
    "_inputs",
    "_model",
    "_diagnostics datasets textbook",
    "_engine",
    "_fitting",
    "_resampling",
    "_calibration _coefficients _correlation _local _selection _windows",
    "_keyed _nested diagnostics",
    "_estimators _plotting _loading plot sklearn torch _released _throughput __main__ __init__",
]


def test_public_names_and_signatures():
    for suffix in ("", ".datasets", ".diagnostics", ".plot", ".sklearn", ".textbook"):
        assert interface.described(f"arraypls{suffix}") == interface.pinned(f"arraypls{suffix}")


def test_imports_point_one_way():
    level = {name: number for number, names in enumerate(LAYERS) for name in names.split()}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert level[name.partition(".")[0]] <= level[parts[0]], (path, name)


@pytest.mark.parametrize(
    ("module", "library"),
    [("torch", "torch"), ("sklearn", "sklearn"), ("_plotting.drawing", "matplotlib")],
)
def test_a_missing_extra_is_named(monkeypatch, module, library):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"arraypls.{module}", raising=False)
    with pytest.raises(ImportError, match=rf"needs {library}, which arraypls\[\w+\] installs"):
        importlib.import_module(f"arraypls.{module}")
