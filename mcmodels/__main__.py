"""``python -m mcmodels``, the same as the ``mcmodels`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
