"""The examples that do not use PyTorch run as written, and print what the manual shows."""

import pytest

import manual

PAGES = manual.pages(with_torch=False)


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.filterwarnings("ignore:.*suspect training sample")
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual.check(PAGES[name], with_torch=False)


@pytest.mark.parametrize("printed", ["RMSE 1.27 of 4", "RMSE 1.25 of 5", "R² 1.25 of 4", ""])
def test_other_output_is_noticed(printed):
    assert manual.is_same_output("RMSE  1.26 of 4\n", "RMSE 1.25 of 4")
    assert not manual.is_same_output(printed, "RMSE 1.25 of 4")
