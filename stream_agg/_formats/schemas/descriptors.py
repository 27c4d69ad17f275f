"""Protobuf's schemas as descriptors, from text or already compiled. It is an optional extra."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool
from google.protobuf.message import DecodeError

from stream_agg._formats.problems import InputError, malformed, short, shown
from stream_agg._formats.values.numbers import from_base64

_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']\s*;""")
_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*")|//[^\n]*|/\*.*?\*/', re.S)
_GOOGLES_OWN = re.compile(r"google/(?:protobuf|type)/\w+\.proto", re.A)
_COMPILE_S = 60
_PROTOC = "import sys, grpc_tools.protoc as protoc; sys.exit(protoc.main(sys.argv))"

# A registry knows these without being told, so a schema imports them and lists no reference.
_META = "message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }"
_OPTIONS = {
    "File": "file",
    "Message": "message",
    "Field": "field",
    "Enum": "enum",
    "EnumValue": "enum_value",
}
_CONFLUENTS_OWN = {
    "confluent/meta.proto": 'syntax = "proto3"; package confluent; '
    f'import "google/protobuf/descriptor.proto"; {_META}'
    + "".join(
        f"extend google.protobuf.{kind}Options {{ Meta {name}_meta = 1088; }}"
        for kind, name in _OPTIONS.items()
    ),
    **dict.fromkeys(
        ("confluent/type/decimal.proto", "confluent/types/decimal.proto"),
        'syntax = "proto3"; package confluent.type; '
        "message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
    ),
}


class ProtoFiles:
    """One schema and all that it imports. Raises `RecordError` if they are unsound."""

    def __init__(self, sources: Mapping[str, str | bytes], folder: Path | None = None) -> None:
        """A source is text, or a descriptor, which may be in base64. Others are in `folder`."""
        self._sources, self._folder = {**_CONFLUENTS_OWN, **sources}, folder
        self._pool = descriptor_pool.DescriptorPool()
        self._done: dict[str, Any] = {}

    def load(self, name: str, within: tuple[str, ...] = ()) -> tuple[Any, Any]:
        """The file as it is written, which has its messages in order, and its pool."""
        if name in within:
            raise malformed(f"its protobuf schema {shown(name)} imports itself")
        if name not in self._done:
            source = self._source(name)
            file = _as_descriptor(source if isinstance(source, bytes) else from_base64(source))
            imports = file.dependency if file else _IMPORT.findall(_COMMENT.sub(r"\1", str(source)))
            for other in imports:
                self.load(other, (*within, name))
            file = file or self._compiled(name, str(source))
            file.name = name
            try:
                self._pool.Add(file)
            except TypeError as error:
                raise malformed(f"its protobuf schema is unsound ({short(error)})") from None
            self._done[name] = file
        return self._done[name], self._pool

    def _source(self, name: str) -> str | bytes:
        if _GOOGLES_OWN.fullmatch(name):
            module = name.removesuffix(".proto").replace("/", ".") + "_pb2"
            if find_spec(module):
                return bytes(import_module(module).DESCRIPTOR.serialized_pb)
        if name in self._sources:
            return self._sources[name]
        # An import is written from the root of its project, which may be any folder above.
        for folder in [self._folder, *self._folder.parents] if self._folder else ():
            if (folder / name).is_file():
                return (folder / name).read_text("utf-8-sig", "replace")
        raise malformed(f"its protobuf schema imports {shown(name)}, which is not to be found")

    def _compiled(self, name: str, text: str) -> Any:
        """In a process of its own, as the compiler writes to standard error and may abort."""
        if not find_spec("grpc_tools"):
            raise InputError("a schema in text needs an extra: pip install 'stream-agg[protobuf]'")
        known = descriptor_pb2.FileDescriptorSet(file=self._done.values())
        words = ["-I.", "--descriptor_set_in=known", "--descriptor_set_out=made", "_schema_"]
        try:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "known").write_bytes(known.SerializeToString())
                Path(folder, "_schema_").write_text(text, "utf-8", "replace")
                done = subprocess.run(
                    [sys.executable, "-c", _PROTOC, *words],
                    cwd=folder,
                    capture_output=True,
                    timeout=_COMPILE_S,
                )
                made = b"" if done.returncode else Path(folder, "made").read_bytes()
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"protobuf's compiler cannot be run ({short(error)})") from error
        if not made:
            said = done.stderr.decode(errors="replace").replace("_schema_", name).splitlines()
            cause = next((line for line in said if "warning" not in line.lower()), "")
            raise malformed(f"its protobuf schema is unsound ({short(ValueError(cause))})")
        return descriptor_pb2.FileDescriptorSet.FromString(made).file[0]


def files_of_set(data: bytes) -> dict[str, bytes]:
    """What `protoc --descriptor_set_out` writes, with the main file last. Empty for all else."""
    try:
        files = descriptor_pb2.FileDescriptorSet.FromString(data).file
    except DecodeError:
        return {}
    return {file.name: file.SerializeToString() for file in files}


def _as_descriptor(data: bytes) -> Any:
    try:
        return descriptor_pb2.FileDescriptorProto.FromString(data) if data else None
    except DecodeError:
        return None
