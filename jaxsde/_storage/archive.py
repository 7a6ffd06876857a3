"""The file format: a NumPy `.npz` archive of arrays, and a JSON header that says what they are."""

import dataclasses
import inspect
import json
import os
import zipfile
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._data.host import Attachment
from .._data.path import Origin, Path
from .atomic import replacing
from .migrations import migrated

FORMAT = 3


def write_archive(file: str | os.PathLike[str], content: Any, classes: Mapping[str, type]) -> None:
    """Replace the file in one step, so that a crash leaves either the old one or the new."""
    arrays: dict[str, Any] = {}
    header = json.dumps({"jaxsde_format": FORMAT, "content": _encode(content, arrays, classes)})
    with replacing(file) as stream:
        np.savez(stream, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def read_archive(file: str | os.PathLike[str], classes: Mapping[str, type]) -> Any:
    """The content, built from `classes` alone: nothing in a file is imported or run."""
    try:
        with open(file, "rb") as stream, np.lib.npyio.NpzFile(stream) as arrays:
            header = json.loads(arrays["header"].tobytes())
            version = header["jaxsde_format"]
            if version <= FORMAT:
                return _decode(header["content"], arrays, classes, version)
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, EOFError) as error:
        raise ValueError(
            f"{file} is damaged, or is not the kind of jaxsde file expected here ({error})."
        ) from None
    raise ValueError(f"{file} has format {version}, from a later jaxsde. Upgrade to open it.")


def field_names(kind: Any) -> list[str]:
    """Of a named tuple or a dataclass."""
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(inspect.signature(kind).parameters)


def _encode(value: Any, arrays: dict[str, Any], classes: Mapping[str, type]) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return {"scalar": _encode(np.asarray(value), arrays, classes)}
    if isinstance(value, jax.Array | np.ndarray) and value.dtype != object:
        arrays[name := f"array{len(arrays)}"] = np.asarray(value)
        return {"array": name}
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, Attachment):
        # Data and their origin are kept; a model is code, and is not.
        kept = value.value if isinstance(value.value, Origin | Path) else None
        return {"attachment": _encode(kept, arrays, classes)}
    if isinstance(value, Mapping):
        return {"dict": [[_encode(x, arrays, classes) for x in pair] for pair in value.items()]}
    if type(value) in (tuple, list):
        return {type(value).__name__: [_encode(item, arrays, classes) for item in value]}
    if classes.get(type(value).__name__) is type(value):
        fields = {
            name: _encode(getattr(value, name), arrays, classes)
            for name in field_names(type(value))
        }
        return {"class": type(value).__name__, "fields": fields}
    raise TypeError(
        f"Only jaxsde's results can be saved, and no code; this holds a {type(value).__name__}."
    )


def _decode(node: Any, arrays: Any, classes: Mapping[str, type], version: int) -> Any:
    def decode(child: Any) -> Any:
        return _decode(child, arrays, classes, version)

    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "scalar" in node:
        return decode(node["scalar"])[()]
    if "attachment" in node:
        return Attachment(decode(node["attachment"]))
    if "dict" in node:
        return {decode(key): decode(item) for key, item in node["dict"]}
    if "class" not in node:
        ((kind, items),) = node.items()
        return {"tuple": tuple, "list": list}[kind](map(decode, items))
    kind = classes[node["class"]]
    fields = {name: decode(item) for name, item in node["fields"].items()}
    fields = migrated(node["class"], fields, version)
    if not dataclasses.is_dataclass(kind):
        return kind(**fields)
    value: Any = object.__new__(kind)
    value.__dict__.update({name: fields[name] for name in field_names(kind)})
    return value
