"""The examples of docs/python.md, and the docstrings."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest
from conftest import ROOT

import era_tree


def test_the_examples_run(tmp_path: Path, monkeypatch: pytest.MonkeyPatch, tokenizer: Path) -> None:
    monkeypatch.chdir(tmp_path)
    shutil.copy(tokenizer, "tokenizer.json")
    page = (ROOT / "docs/python.md").read_text()
    assert "```python" not in page, "only sessions are run"
    sessions = "\n".join(re.findall(r"```pycon\n(.*?)```", page, re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(sessions, {}, "python.md", None, 0)
    results = doctest.DocTestRunner().run(examples)
    assert results.attempted > 0 and results.failed == 0


def test_all_that_is_public_has_a_docstring() -> None:
    public = [getattr(era_tree, name) for name in era_tree.__all__ if name != "__version__"]
    for kind in [era_tree.Index, era_tree.Node]:
        public += [member for name, member in inspect.getmembers(kind) if name[0] != "_"]
    assert [item for item in public if not item.__doc__] == []
