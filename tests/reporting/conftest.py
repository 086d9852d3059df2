import shlex

import pandas as pd
import pytest

from skpanel.cli import main

from .pages import sheets, text_of


@pytest.fixture
def report(tmp_path, capsys):
    """Gives what the command prints, on one line; and the workbook's sheets."""

    def run(source, flags, status=0):
        if isinstance(source, pd.DataFrame):
            source.to_csv(tmp_path / "study.csv", index=False)
            source = tmp_path / "study.csv"
        words = ["report", str(source), "--resamples", "0", *shlex.split(flags)]
        assert main([*words, "--output", str(tmp_path / "a.xlsx")]) == status
        out, err = capsys.readouterr()
        if status:
            return err
        book = sheets(tmp_path / "a.xlsx") | {"text": text_of(tmp_path / "a.xlsx")}
        return " ".join(out.split()), book

    return run
