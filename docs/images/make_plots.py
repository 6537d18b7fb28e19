"""Remake the images of docs/plots.md by running its examples: ``python docs/images/make_plots.py``."""

import io
import re
from pathlib import Path
from unittest import mock

import matplotlib as mpl
from matplotlib.figure import Figure
from PIL import Image

FOLDER = Path(__file__).resolve().parent


def save_small(figure, name, save=Figure.savefig, **_):
    """Save into this folder, at screen size and with a small palette."""
    buffer = io.BytesIO()
    save(figure, buffer, dpi=100)
    Image.open(buffer).convert("RGB").quantize(96).save(FOLDER / name, optimize=True)


if __name__ == "__main__":
    mpl.use("Agg")
    page = (FOLDER.parent / "plots.md").read_text(encoding="utf-8")
    with mock.patch.object(Figure, "savefig", save_small):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), {})
