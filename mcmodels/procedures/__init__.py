"""The multiple comparison procedures, and their registry."""

import importlib
import pkgutil

from ._base import Outcome, Procedure
from ._family import Family
from ._registry import register_procedure, registered_procedures

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

globals().update({cls.__name__: cls for cls in registered_procedures().values()})

__all__ = ["Family", "Outcome", "Procedure", "register_procedure", "registered_procedures"]
