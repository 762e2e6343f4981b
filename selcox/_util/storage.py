"""One plain, versioned state behind saved files and pickles.

A state is made of dicts with text keys, lists, text, numbers, None and numeric arrays.
A file is a zip archive of that state as JSON, with each array in a ``.npy`` member.
"""

import copy
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from selcox._version import __version__
from selcox.errors import SelcoxError

FORMAT_VERSION = 4
State = dict[str, Any]
File = str | os.PathLike[str] | IO[bytes]

#: By class, what brings a state of an earlier format up to date; see `_migrations`.
UPGRADES: dict[type, Callable[[Any], Any]] = {}
_CLASSES: dict[str, type["Storable"]] = {}
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    NotImplementedError,
    RuntimeError,
    TypeError,
    ValueError,
)


class Storable:
    """A class that is pickled and saved by its name and its plain state.

    A subclass extends both hooks, calling the inherited ones.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _CLASSES[cls.__name__] = cls

    def _state(self) -> State:
        """Return what `_restore` needs. Tuples come back as lists."""
        raise NotImplementedError

    def _restore(self, state: State) -> None:
        """Set up an instance on which ``__init__`` has not run."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (capture(self),)

    def __copy__(self) -> Self:
        return _with_attributes(self, vars(self))


def _with_attributes(original: Any, attributes: State) -> Any:
    new = object.__new__(type(original))
    vars(new).update(attributes)
    return new


class _NoRowsError(SelcoxError, AttributeError):
    """Being an AttributeError, it makes ``hasattr`` false."""


class Rows:
    """Declares an attribute of a `Shareable` that holds rows of the data.

    `refusal` is said if it is read after unpickling.
    """

    def __init__(self, refusal: str) -> None:
        self._refusal = refusal

    def __get__(self, instance: Any, owner: type) -> Any:
        # Python asks here only if the instance lacks the attribute.
        if instance is None:
            return self
        raise _NoRowsError(self._refusal)


class Shareable:
    """An object that is made to be passed on, so its pickle leaves out its `Rows`."""

    def __getstate__(self) -> State:
        state: Any = super().__getstate__()
        return {
            name: value
            for name, value in state.items()
            if not isinstance(getattr(type(self), name, None), Rows)
        }

    # A copy stays in the process, and so keeps everything.
    def __copy__(self) -> Self:
        return _with_attributes(self, vars(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return _with_attributes(self, copy.deepcopy(vars(self), memo))


class Saveable(Storable):
    """Results that users write to a file."""

    def save(self, fname: File) -> None:
        """Write the results, with the analysed rows, to a file that `load` opens.

        A file that is named by its path can be read by its owner alone.

        Parameters
        ----------
        fname : path or binary file
        """
        write(self, fname, private=True)

    @classmethod
    def load(cls, fname: File) -> Self:
        """Open results written by `save`, as the class that was saved.

        Open only files from a source that you trust: they hold a formula, which is
        code and is run by `predict`.

        Parameters
        ----------
        fname : path or binary file
        """
        return read(fname, cls)


def capture(instance: Storable) -> State:
    """Return an object's state, labelled with its class and the format's version."""
    return {
        "format": "selcox",
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "class": type(instance).__name__,
        "state": _plain(instance._state()),
    }


def restore(saved: State) -> Any:
    """Undo `capture`. Pickles refer to this function: it must not move."""
    if saved["version"] > FORMAT_VERSION:
        raise SelcoxError(
            f"This was saved by selcox {saved['written_by']} in format "
            f"{saved['version']}, but selcox {__version__} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade selcox."
        )
    if saved["class"] not in _CLASSES:
        raise SelcoxError(
            f"This was saved from the class {saved['class']}, which is not known here. "
            "Import the module that defines it first."
        )
    instance = object.__new__(_CLASSES[saved["class"]])
    instance._restore(upgraded(type(instance), saved["state"]))
    return instance


def upgraded(cls: type, state: Any) -> Any:
    """Return a class's state of any format in the current one."""
    nearest = next((base for base in cls.__mro__ if base in UPGRADES), None)
    return state if nearest is None else UPGRADES[nearest](state)


def write(instance: Storable, file: File, private: bool) -> None:
    """Save an object; if `private`, for the file's owner alone."""
    saved = capture(instance)
    with _replacing(file, private) as stream:
        _write_archive(saved, stream)


def write_bytes(content: bytes, file: File) -> None:
    """Write an export, which holds no rows."""
    with _replacing(file, private=False) as stream:
        stream.write(content)


@contextmanager
def _replacing(file: File, private: bool) -> Iterator[IO[bytes]]:
    """Open a binary file, or a path that is replaced whole or not at all."""
    if not isinstance(file, str | os.PathLike):
        if not hasattr(file, "write"):
            raise SelcoxError(f"Give a path or a binary file, not {file!r}.")
        yield file
        return
    if os.path.exists(file) and not os.path.isfile(file):
        with open(file, "wb") as stream:  # A pipe or a device must not be replaced.
            yield stream
        return
    path = Path(file).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r}.")
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")

    def create(name: str, flags: int) -> int:
        return os.open(name, flags, 0o600 if private or path.exists() else 0o666)

    try:
        with open(partial, "xb", opener=create) as stream:
            if path.exists() and not private:
                partial.chmod(path.stat().st_mode)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(file: File, expected: type) -> Any:
    """Open what `write` saved, if it is of the expected class."""
    try:
        instance = restore(_read_archive(file))
    except SelcoxError:
        raise
    except _UNREADABLE as error:
        raise SelcoxError(
            f"{file} is not a file written by selcox's save(), or it is damaged. "
            "A pickle is opened with pickle.load."
        ) from error
    if not isinstance(instance, expected):
        name = type(instance).__name__
        raise SelcoxError(
            f"The file holds a {name}, not a {expected.__name__}. Use {name}.load."
        )
    return instance


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value
    if value is None or isinstance(value, str | int | float):
        return value
    raise SelcoxError(f"A value of type {type(value).__name__} cannot be saved.")


def _take_arrays(value: Any, place: list[Any], found: list[tuple[Any, Any]]) -> Any:
    """Return `value` with None for each array, which joins `found` with its place."""
    if isinstance(value, np.ndarray):
        found.append((place, value))
        return None
    if isinstance(value, dict):
        return {k: _take_arrays(v, [*place, k], found) for k, v in value.items()}
    if isinstance(value, list):
        return [_take_arrays(v, [*place, k], found) for k, v in enumerate(value)]
    return value


def _write_archive(saved: State, stream: IO[bytes]) -> None:
    arrays: list[tuple[Any, Any]] = []
    text = _take_arrays(saved, [], arrays)
    text["arrays"] = [place for place, _ in arrays]
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("state.json", json.dumps(text))
        for number, (_, array) in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _read_archive(file: File) -> State:
    with zipfile.ZipFile(file) as archive:
        saved = json.loads(archive.read("state.json"))
        if saved["format"] != "selcox":
            raise ValueError("another program's archive")
        # A later format may store its arrays differently; `restore` will refuse it.
        places = saved["arrays"] if saved["version"] <= FORMAT_VERSION else []
        for number, (*parents, key) in enumerate(places):
            holder = saved
            for parent in parents:
                holder = holder[parent]
            with archive.open(f"{number}.npy") as member:
                holder[key] = np.lib.format.read_array(member, allow_pickle=False)
    return saved
