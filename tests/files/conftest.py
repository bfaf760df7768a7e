import shutil
from pathlib import Path

import pytest

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def folder(tmp_path):
    def folder(example="example_1", **tables):
        """A copy of an example in which the given tables are replaced, or removed by None."""
        path = tmp_path / "market"
        shutil.rmtree(path, ignore_errors=True)
        shutil.copytree(DATA / example, path)
        for name, text in tables.items():
            if text is None:
                (path / f"{name}.csv").unlink()
            else:
                (path / f"{name}.csv").write_text(text, encoding="utf-8")
        return path

    return folder
