"""`python -m arraypls`, and what importing the package costs."""

import subprocess
import sys

from arraypls import __main__ as command
from arraypls import _throughput


def run(*arguments, cwd):
    result = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_wine_example_on_each_backend(request, tmp_path):
    output = run("-m", "arraypls", cwd=tmp_path)
    assert output.count("70.5%") == output.count("Acidity") == 1
    lines = {line.split()[0]: line for line in output.partition("Backends\n")[2].splitlines()[:-2]}
    assert output.splitlines()[-1].startswith("Next: ")
    assert list(lines) == ["numpy", "torch", "cupy", "jax"]
    assert all("agrees" in line or "unavailable: " in line for line in lines.values())
    assert "agrees" in lines.get(request.config.getoption("backend"), lines["numpy"])


def test_fitting_imports_no_optional_library(tmp_path):
    code = (
        "import sys; before = set(sys.modules); import arraypls as pls;"
        "pls.fit([[1], [2], [4]], [1, 2, 3], 1).predict([[3]]);"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = set(run("-c", code, cwd=tmp_path).split()) - sys.stdlib_module_names
    public = {name for name in loaded if not name.startswith("_") and "cython" not in name}
    assert public == {"arraypls", "array_api_compat", "numpy"}


def test_a_backend_that_fails_at_its_first_fit_is_reported(monkeypatch, capsys):
    class Broken:
        def double(self):
            raise RuntimeError("libnvrtc.so:\ncannot open")

    monkeypatch.setattr(
        command,
        "KNOWN_LIBRARIES",
        {"cupy": lambda: [Broken()], "numpy": command.KNOWN_LIBRARIES["numpy"]},
    )
    assert command.main() == 0
    cupy, numpy = capsys.readouterr().out.splitlines()[-4:-2]
    assert cupy.endswith("unavailable: libnvrtc.so: cannot open")
    assert "agrees" in numpy


def test_the_example_is_compared_with_the_paper(monkeypatch, capsys):
    monkeypatch.setattr(command, "KNOWN_LIBRARIES", {"numpy": command.KNOWN_LIBRARIES["numpy"]})
    monkeypatch.setattr(command, "PUBLISHED", command.PUBLISHED + 2e-4)
    assert command.main() == 1
    assert "DIFFERS" in capsys.readouterr().out


def test_the_benchmark_checks_each_device(request, monkeypatch, capsys):
    name = request.config.getoption("backend").replace("strict", "numpy")
    monkeypatch.setattr(command, "KNOWN_LIBRARIES", {name: command.KNOWN_LIBRARIES[name]})
    monkeypatch.setattr(_throughput, "BATCHES", (4,))
    assert command.main(["--benchmark"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert f"{name} {sys.modules[name].__version__}" in lines[0]
    assert lines[-1].startswith(name)
    monkeypatch.setattr(_throughput, "TOLERANCE", 0)
    assert command.main(["--benchmark"]) == 1
