"""All computing happens inside `Backend.active`: on X's device, and in full precision."""

import contextlib
import re

import pytest
import sklearn

import interface
from calls import all_calls

WITHOUT_ARITHMETIC = r"load|\w+\.(save|to_frame)|[A-Z]\w+"
INHERITED = r"\w+CV\.(?!fit).*|.*__"


def test_the_list_of_calls_is_complete(lib):
    if lib.name != "numpy":
        pytest.skip("the list is the same for every library")
    lines = [
        line
        for part in ("", ".diagnostics", ".textbook", ".sklearn")
        for line in interface.pinned(f"arraypls{part}")
    ]
    names = {match[1] for line in lines if (match := re.search(r": ([\w.]+)\(", line))}
    due = {name for name in names if not re.fullmatch(f"{WITHOUT_ARITHMETIC}|{INHERITED}", name)}
    assert due - set(all_calls(lib)) == set()


@pytest.mark.filterwarnings("ignore:.*no separation")
def test_nothing_is_computed_outside(lib):
    """CuPy refuses arrays of another device by itself. For PyTorch, autocast shows the place."""
    if lib.name not in ("torch", "cupy"):
        pytest.skip("only PyTorch and CuPy have a state to enter")
    with sklearn.config_context(array_api_dispatch=True, assume_finite=True):
        for name, call in all_calls(lambda values: lib(values, "float32")).items():
            with (
                refusing_autocast(name, lib.device)
                if lib.name == "torch"
                else contextlib.nullcontext()
            ):
                assert call() is not None or name.endswith("names")


@contextlib.contextmanager
def refusing_autocast(name, device):
    import torch

    from watch import Watch

    class Refusal(Watch):
        def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
            result = operator(*args, **kwargs or {})
            assert getattr(result, "dtype", None) != torch.bfloat16, f"{name} runs under autocast"
            return result

    with torch.autocast(device, dtype=torch.bfloat16), Refusal():
        yield
