"""Run the examples of the README and the manual.

    python docs/scripts/examples.py [PAGE ...]

As a command it rewrites the output that each page shows; the test suite checks that output instead. An
example is a ```python block, or a ```sh block of `mcmodels` commands. The blocks of a page run in order,
in one namespace, in a scratch folder that holds the bundled data sets as CSV files. A ```text block right
after an example shows what it prints, with ... for anything left out.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt

import mcmodels as mc
from mcmodels import cli

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```(?P<language>python|sh(?=\nmcmodels ))\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)


def run(page):
    """Give each example of a page, as a match of EXAMPLE, with what it printed."""
    namespace, home, found = {"__name__": "example"}, os.getcwd(), []
    text = page.read_text(encoding="utf-8")
    registry = mock.patch.dict("mcmodels.procedures._registry._REGISTRY")
    with tempfile.TemporaryDirectory() as folder, registry, plt.rc_context(), warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.MCModelsWarning)
        warnings.filterwarnings("ignore", ".*non-interactive")
        for path in (ROOT / "mcmodels" / "datasets").glob("*.csv"):
            shutil.copy(path, folder)
        os.chdir(folder)
        try:
            for example in EXAMPLE.finditer(text):
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    _execute(example, page, namespace)
                found.append(
                    (example, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()))
                )
        finally:
            os.chdir(home)
            plt.close("all")
    return found


def shows(shown, printed):
    """Whether a page's output is what was printed, but for white space and what ... stands for."""
    parts = (re.escape("".join(part.split())) for part in shown.split("..."))
    return re.fullmatch(".*".join(parts), "".join(printed.split())) is not None


def _execute(example, page, namespace):
    if example["language"] == "python":
        exec(compile(example["code"], page.name, "exec"), namespace)
        return
    for line in example["code"].replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and cli.main(words[1 : words.index(">") if ">" in words else None]):
            raise RuntimeError(f"{page.name}: {line} failed")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        text = page.read_text(encoding="utf-8")
        for example, printed in reversed(run(page)):
            if example["shown"] is not None and not shows(example["shown"], printed):
                text = text[: example.start("shown")] + printed + text[example.end("shown") :]
                print(f"{page.name}: rewrote the output of {example['code'].splitlines()[-1]}")
        page.write_text(text, encoding="utf-8")
