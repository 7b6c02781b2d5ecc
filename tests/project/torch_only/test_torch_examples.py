"""The examples that use PyTorch run as written."""

import pytest

import manual

PAGES = manual.pages(with_torch=True)


@pytest.mark.parametrize("name", PAGES)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual.check(PAGES[name], with_torch=True)
