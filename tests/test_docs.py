"""The manual's examples run. A page's `python` blocks share one namespace; `py` blocks are only shown."""

import re
import sys
import types
from pathlib import Path

import pytest

import batlab

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXAMPLES = {
    page.name: "\n".join(blocks)
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := BLOCK.findall(page.read_text(encoding="utf-8")))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_run(page, tmp_path, monkeypatch):
    script = tmp_path / "example.py"
    script.write_text(EXAMPLES[page], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", module)
    exec(compile(EXAMPLES[page], str(script), "exec"), vars(module))


def test_the_reference_lists_exactly_the_exported_names():
    listed = re.findall(r":: batlab\.(\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    plots = {f"plot.{name}" for name in batlab.plot.__all__ if name != "report"}
    assert set(listed) == set(batlab.__all__) - {"plot"} | plots
