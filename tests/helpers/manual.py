"""Running the examples of the README and the manual.

An example is a `python` block. A `text` block straight after it is what it prints.
"""

import builtins
import contextlib
import importlib
import inspect
import io
import re
import textwrap
import types
from decimal import Decimal
from pathlib import Path

import matplotlib as mpl
from matplotlib import pyplot as plt

ROOT = Path(__file__).parents[2]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)
NUMBER = re.compile(r"(-?\d+\.\d*(?:e[-+]\d+)?)")
SIGNATURES = re.compile(r"```py\n# (\S+)\n(.*?)```", re.DOTALL)
"""A block of docs/api.md: the name of a module, and its signatures."""


def examples(page, with_torch=None):
    """Each one's code, and the output that the page shows.

    A page's examples build on each other. The README's each stand alone.
    """
    text = page.read_text("utf-8")
    return [
        (code, shown)
        for code, shown in EXAMPLE.findall(text)
        if with_torch in (None, "import torch" in (code if page.name == "README.md" else text))
    ]


def pages(with_torch=None):
    found = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    return {page.name: page for page in found if examples(page, with_torch)}


def _without_downloads(name, *arguments):
    if name == "transformers":
        return importlib.import_module("small_network").transformers()
    return __import__(name, *arguments)


def run(page, with_torch=None):
    """Run a page's examples in order, and give what each printed."""
    mpl.use("Agg")
    namespace, outputs = {}, []
    if "from transformers" in page.read_text("utf-8"):
        namespace["__builtins__"] = vars(builtins) | {"__import__": _without_downloads}
    for source, _ in examples(page, with_torch):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(source, str(page), "exec"), namespace)
        outputs.append("".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()))
    plt.close("all")
    return outputs


def is_same_output(printed, shown):
    """Spacing may differ, and so may a decimal number by one in its last digit."""
    ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
    if [text.split() for text in ours[::2]] != [text.split() for text in theirs[::2]]:
        return False
    pairs = zip(map(Decimal, ours[1::2]), map(Decimal, theirs[1::2]), strict=True)
    return all(
        abs(a - b) <= Decimal(1).scaleb(min(a.as_tuple().exponent, b.as_tuple().exponent))
        for a, b in pairs
    )


def check(page, *, with_torch):
    for printed, (_, shown) in zip(run(page, with_torch), examples(page, with_torch), strict=True):
        assert is_same_output(printed, shown), f"{page.name} shows\n{shown}but printed\n{printed}"


def signatures(module_name):
    """Of the functions, and of the classes that users construct, without annotations."""
    module, lines = importlib.import_module(module_name), []
    for name in module.__all__:
        item = getattr(module, name)
        is_built = name == "Moments" or module_name.endswith(("sklearn", "torch"))
        if inspect.isfunction(item) or is_built:
            # Not the signature that `help` shows, which spells out the options of fit.
            function = inspect.unwrap(item.__init__ if inspect.isclass(item) else item)
            bare = types.FunctionType(
                function.__code__, {}, None, function.__defaults__, function.__closure__
            )
            bare.__kwdefaults__ = function.__kwdefaults__
            text = re.sub(r"\(self(, )?", "(", str(inspect.signature(bare))).replace("'", '"')
            lines += textwrap.wrap(name + text, 100, subsequent_indent="    ")
    return "".join(f"{line}\n" for line in lines)
