"""Run the manual's examples, and write in their output and the signatures: `nox -s figures`."""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path.append(str(DOCS.parent / "tests" / "helpers"))

import manual  # noqa: E402


def refresh(page):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = iter(manual.run(page))
        for figure in Path(folder).glob("*.png"):
            shutil.copy(figure, DOCS / "figures")

    def with_output(example):
        output = next(outputs)
        return f"```python\n{example[1]}```\n" + (output and f"\n```text\n{output}```\n")

    page.write_text(manual.EXAMPLE.sub(with_output, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    pages = manual.pages()
    for name in sys.argv[1:] or sorted(pages):
        refresh(pages[name])
    api = DOCS / "api.md"
    text = manual.SIGNATURES.sub(
        lambda block: f"```py\n# {block[1]}\n{manual.signatures(block[1])}```",
        api.read_text("utf-8"),
    )
    api.write_text(text, "utf-8")
