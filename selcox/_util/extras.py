"""Optional packages, imported when they are first needed."""

from importlib import import_module
from typing import Any

_EXTRAS = {
    "matplotlib": ("plot", "Plots need matplotlib"),
    "docx": ("word", "Word output needs python-docx"),
    "openpyxl": ("excel", "Excel output needs openpyxl"),
}


def require(module: str) -> Any:
    """Import a module of an extra, or say how to install it."""
    package = module.partition(".")[0]
    try:
        import_module(package)
    except ModuleNotFoundError as error:
        extra, need = _EXTRAS[package]
        advice = f'In the selcox checkout, run: pip install ".[{extra}]"'
        raise ModuleNotFoundError(f"{need}. {advice}", name=package) from error
    return import_module(module)
