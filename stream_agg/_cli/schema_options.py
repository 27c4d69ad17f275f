"""The flags that say where the schemas of Avro and protobuf records are."""

import argparse
import base64
import os
import re
import ssl
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote, urlsplit

from stream_agg._cli import kafka_options as kafka
from stream_agg._cli.failure import UsageError
from stream_agg._formats.problems import InputError
from stream_agg._model.config import Config

if TYPE_CHECKING:
    from stream_agg._formats.schemas.registry import Registry

_FLAG = "--schema-registry"
_PASSWORD = "STREAM_AGG_SCHEMA_REGISTRY_PASSWORD"


class _RegistryAddress(NamedTuple):
    urls: list[str]  # without the login, so that no message shows it
    user: str | None
    password: str | None


def add_schemas(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("Avro and protobuf")
    for flag, metavar, meaning, read in (
        ("--schema", "FILE", "an .avsc, .proto or descriptor set, in place of a registry", str),
        ("--schema-message", "NAME", "which of that file's protobuf messages", str),
        (_FLAG, "URL", "look schemas up here; several have commas between", _address),
        (f"{_FLAG}-user", "NAME", "the user to log in as", str),
        (f"{_FLAG}-password-file", "FILE", f"holds the password; or set {_PASSWORD}", str),
        (f"{_FLAG}-token-file", "FILE", "holds a bearer token that is kept fresh", str),
        (f"{_FLAG}-token-url", "URL", "get tokens here, as that user", kafka.token_address),
        (f"{_FLAG}-scope", "SCOPE", "to ask for there", str),
        (f"{_FLAG}-headers", "NAME=VALUE", "to send as well, with commas between", _headers),
        (f"{_FLAG}-ca", "FILE", "also trust the authorities in this PEM file", str),
        (f"{_FLAG}-cert", "FILE", "the client's certificate", str),
        (f"{_FLAG}-key", "FILE", "its key", str),
    ):
        kafka.add_setting(group, flag, metavar, meaning, read)


def with_schema(config: Config, arguments: argparse.Namespace) -> Config:
    """The flags stand in place of the keys of `[mapping]`."""
    if not (arguments.schema or arguments.schema_message):
        return config
    schema = arguments.schema or config.mapping.schema
    message = arguments.schema_message or config.mapping.message
    return replace(config, mapping=replace(config.mapping, schema=schema, message=message))


def read_registry(arguments: argparse.Namespace) -> "Registry | None":
    if not (address := arguments.schema_registry):
        return None
    from stream_agg._formats.schemas.registry import Registry

    own_tls = any(getattr(arguments, f"schema_registry_{end}") for end in ("ca", "cert", "key"))
    tls = kafka.web_tls(arguments, _FLAG if own_tls else "--tls")
    login, fixed = _login(arguments, address, tls), arguments.schema_registry_headers or {}
    return Registry(
        address.urls, tls, lambda: fixed | ({"Authorization": login()} if login else {})
    )


def _login(
    arguments: argparse.Namespace, address: _RegistryAddress, tls: ssl.SSLContext
) -> Callable[[], str] | None:
    file, token_url = arguments.schema_registry_password_file, arguments.schema_registry_token_url
    user = arguments.schema_registry_user or address.user
    password = (
        kafka.read_secret(f"{_FLAG}-password-file", file) if file else os.environ.get(_PASSWORD)
    )
    password = password or address.password
    if token_file := arguments.schema_registry_token_file:
        kafka.read_secret(f"{_FLAG}-token-file", token_file)
        from stream_agg._service.kafka.oauth import TokenFile

        return _bearer(TokenFile(token_file, {}))
    if not (user or password or token_url):
        return None
    if not (user and password):
        raise UsageError(f"a login needs {_FLAG}-user, and {_FLAG}-password-file or {_PASSWORD}")
    if token_url:
        from stream_agg._service.kafka.oauth import ClientCredentials

        scope = arguments.schema_registry_scope
        return _bearer(ClientCredentials(token_url, user, password, scope, {}, tls))
    basic = "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()
    return lambda: basic


def _bearer(tokens: Any) -> Callable[[], str]:
    """The registry is asked from a thread that runs no event loop."""
    import asyncio

    from aiokafka.errors import SaslAuthenticationFailed

    def login() -> str:
        try:
            token = asyncio.run(tokens.token())
        except SaslAuthenticationFailed as error:
            raise InputError(f"no token for the schema registry: {error.args[0]}") from error
        if not re.fullmatch("[!-~]+", token):
            raise InputError("the schema registry's token is not one word of ASCII")
        return f"Bearer {token}"

    return login


def _address(text: str) -> _RegistryAddress:
    urls, user, password = [], None, None
    for each in text.split(","):
        try:
            url = urlsplit(each.strip())
            sound = url.scheme in ("http", "https") and url.hostname and url.port != 0
        except ValueError:
            sound = False
        if not sound or url.query or url.fragment or not re.fullmatch("[!-~]+", each.strip()):
            raise argparse.ArgumentTypeError("expected an address such as http://127.0.0.1:8081")
        if url.username:
            user, password = unquote(url.username), unquote(url.password or "")
        urls.append(url._replace(netloc=url.netloc.rpartition("@")[2]).geturl())
    return _RegistryAddress(urls, user, password)


def _headers(text: str) -> dict[str, str]:
    pairs = [re.fullmatch(r"([\w-]+)=([ -~]+)", part.strip(), re.A) for part in text.split(",")]
    if not all(pairs):
        raise argparse.ArgumentTypeError("expected such as target-sr-cluster=lsrc-1")
    return {pair[1]: pair[2] for pair in pairs if pair}
