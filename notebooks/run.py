"""Run every notebook afresh. With --save, keep the new outputs in the files."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# The kernel must pick its own inline backend, and be this interpreter.
os.environ.pop("MPLBACKEND", None)
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, record_timing=False).execute()
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
    print(f"{path.name} ran")
