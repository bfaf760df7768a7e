"""Internals that the packages share. Nothing here is public, and nothing here imports the rest."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def forwarded(package: dict[str, Any], **homes: list[str]) -> tuple[Callable, Callable]:
    """The `__getattr__` and `__dir__` that let a package go on exporting names that live above it.

    `package` is its globals, and `homes` lists the names by the package that defines them.
    """
    home_of = {name: home for home, names in homes.items() for name in names}
    package["__all__"] += home_of

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")
        return getattr(import_module(f"regmatch_lib.{home_of[name]}"), name)

    return find, lambda: sorted({*package, *home_of})
