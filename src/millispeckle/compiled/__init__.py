"""The innermost loops, which numba compiles for the processor at hand.

numba takes a while to load, and many jobs propagate no light. So write `compiled.products.sandwich(...)`
where it is needed, and import no module of this package by name: each loads when it is first used.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from millispeckle.process import importing

if TYPE_CHECKING:
    from millispeckle.compiled import fields, forms, fourier, gram, likelihood, occulting, products

__all__ = ["fields", "forms", "fourier", "gram", "likelihood", "occulting", "products"]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    with importing():
        return import_module(f"{__name__}.{name}")
