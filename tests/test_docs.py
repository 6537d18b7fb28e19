"""The README and the manual against the product."""

import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

import mcmodels as mc

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(str(ROOT / "docs" / "scripts" / "examples.py"))


@pytest.mark.parametrize("page", EXAMPLES["PAGES"], ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page):
    found = EXAMPLES["run"](page)
    assert len(found) >= page.read_text(encoding="utf-8").count("```python")
    for example, printed in found:
        # The pages show pandas 3, whose frames print a little differently.
        if example["shown"] is not None and int(pd.__version__.split(".")[0]) >= 3:
            assert EXAMPLES["shows"](example["shown"], printed), printed


def test_the_api_page_lists_every_public_name():
    listed = re.findall(
        r"\.\. auto\w+:: mcmodels\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE
    )
    assert sorted(listed) == sorted(set(mc.__all__) - {"__version__", "datasets", "distributions"})


def test_the_readme_links_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert linked == {page.name for page in (ROOT / "docs").glob("*.md")} - {"index.md"}
