"""The flags of the commands that talk to Kafka. Each can also come from the environment."""

import argparse
import logging
import os
import re
import ssl
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from stream_agg._cli.failure import UsageError
from stream_agg._cli.options import whole_number
from stream_agg._model.feeds import TOPIC_NAME, TOPIC_RULE
from stream_agg._service.settings import ROLES, Connection, Topics, Writing

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
_PASSWORD = "STREAM_AGG_SASL_PASSWORD"
_KEY_PASSWORD = "STREAM_AGG_TLS_KEY_PASSWORD"


class _TopicFlag(argparse.Action):
    """A second one never replaces the first. It is refused, unless the command reads several."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault(f"{self.dest}s", [])
        given += [value] * (value not in given)
        if len(given) > 1 and self.dest not in getattr(namespace, "may_repeat", ()):
            parser.error(f"{flag} is given twice, and this command takes one")
        setattr(namespace, self.dest, given[0])


def add_kafka(parser: argparse.ArgumentParser, roles: Sequence[str]) -> None:
    """The broker, its security, and the names of the topics in `roles`."""
    group = parser.add_argument_group(
        "Kafka", "Every flag from here on has a variable too: --tls-ca is STREAM_AGG_TLS_CA."
    )
    add_setting(group, "--kafka", "HOST:PORT", "brokers, with commas between", read_servers)
    add_setting(group, "--prefix", "P", "names the topics and the group", _name, "stream-agg")
    for role in roles:
        add_setting(
            group, f"--{role}-topic", "NAME", f"in place of P.{role}", _name, action=_TopicFlag
        )
    add_security(parser.add_argument_group("security"))


def add_security(group: Any) -> None:
    add_switch(group, "--tls", "use TLS, and trust the system's authorities")
    add_setting(group, "--tls-ca", "FILE", "use TLS, and trust the authorities in this PEM file")
    add_setting(group, "--tls-cert", "FILE", "use TLS, with this client certificate")
    add_setting(group, "--tls-key", "FILE", f"its key; a passphrase comes from {_KEY_PASSWORD}")
    add_setting(group, "--sasl", "MECHANISM", ", ".join(_MECHANISMS), one_of(_MECHANISMS))
    add_setting(group, "--sasl-user", "NAME", "the user to log in as")
    add_setting(group, "--sasl-password-file", "FILE", f"holds the password; or set {_PASSWORD}")
    add_setting(group, "--sasl-token-file", "FILE", "OAUTHBEARER: holds a token that is kept fresh")
    add_setting(
        group,
        "--sasl-token-url",
        "URL",
        "OAUTHBEARER: get tokens here, with the user and password as client id and secret",
        token_address,
    )
    add_setting(group, "--sasl-scope", "SCOPE", "to ask for at --sasl-token-url")
    add_setting(
        group, "--sasl-extensions", "NAME=VALUE", "OAUTHBEARER: with commas between", _extensions
    )


def add_writing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("writing")
    add_setting(group, "--partitions", "N", "of each new topic", whole_number(1), "4")
    add_setting(
        group,
        "--replication",
        "N",
        "of each new topic (default: 3, or every broker)",
        whole_number(1),
    )
    add_switch(group, "--no-create-topics", "never try to create a topic")
    add_setting(group, "--compression", "CODEC", ", ".join(_CODECS), one_of(_CODECS), "none")
    add_setting(
        group,
        "--record-bytes",
        "N",
        "the largest record to write (default: the topic's limit, up to 1 MiB)",
        whole_number(4096),
    )


def add_setting(
    group: Any,
    flag: str,
    metavar: str,
    meaning: str,
    read: Callable[[str], Any] = str,
    default: str | None = None,
    **more: Any,
) -> None:
    # argparse reads a default that is a string as it reads the flag, so variables are checked too.
    value = os.environ.get(_variable(flag)) or default
    shown = f"{meaning} (default: {default})" if default else meaning
    required = flag == "--kafka" and value is None
    group.add_argument(
        flag, metavar=metavar, type=read, default=value, help=shown, required=required, **more
    )


def add_switch(group: Any, flag: str, meaning: str) -> None:
    word = os.environ.get(_variable(flag), "").lower()
    if word not in ("", "0", "false", "no", "1", "true", "yes"):
        raise UsageError(f"{_variable(flag)}: expected true or false, not {word!r}")
    default = word in ("1", "true", "yes")
    group.add_argument(flag, action="store_true", default=default, help=meaning)


def one_of(words: Sequence[str]) -> Callable[[str], str]:
    def read(text: str) -> str:
        for word in words:
            if word.lower() == text.lower():
                return word
        raise argparse.ArgumentTypeError(f"expected one of {', '.join(words)}, not {text!r}")

    return read


def read_connection(arguments: argparse.Namespace) -> Connection:
    # Only now, as commands that need no broker share this module, and aiokafka is slow to load.
    from stream_agg._service.kafka.oauth import ClientCredentials, TokenFile

    tls = tls_context(arguments)
    token_file, token_url = arguments.sasl_token_file, arguments.sasl_token_url
    extensions = arguments.sasl_extensions or {}
    if arguments.sasl != "OAUTHBEARER":
        if token_file or token_url or extensions or arguments.sasl_scope:
            raise UsageError("a token, a scope or an extension needs --sasl OAUTHBEARER")
    elif bool(token_file) == bool(token_url):
        raise UsageError("--sasl OAUTHBEARER needs one of --sasl-token-file and --sasl-token-url")
    elif token_file:
        if not read_secret("--sasl-token-file", token_file):
            raise UsageError(f"--sasl-token-file {token_file}: it is empty")
        tokens = TokenFile(token_file, extensions)
        return Connection(arguments.kafka, tls, arguments.sasl, tokens=tokens)
    if not arguments.sasl:
        if arguments.sasl_user or arguments.sasl_password_file:
            raise UsageError(f"a user or a password needs --sasl: {', '.join(_MECHANISMS)}")
        return Connection(arguments.kafka, tls)
    file = arguments.sasl_password_file
    password = read_secret("--sasl-password-file", file) if file else os.environ.get(_PASSWORD)
    if not arguments.sasl_user or not password:
        raise UsageError(f"--sasl needs --sasl-user, and --sasl-password-file or {_PASSWORD}")
    login = arguments.sasl_user, password
    granted = token_url and ClientCredentials(
        token_url, *login, arguments.sasl_scope, extensions, web_tls(arguments)
    )
    return Connection(arguments.kafka, tls, arguments.sasl, *login, granted)


def read_topics(arguments: argparse.Namespace, feeds: Sequence[str] = ()) -> Topics:
    """`feeds` are the topics of feeds, of which one may be the reports topic."""
    prefix = arguments.prefix
    names = [getattr(arguments, f"{role}_topic", None) or f"{prefix}.{role}" for role in ROLES]
    if len(set(names)) < len(names):
        raise UsageError(f"two topics are both called {max(names, key=names.count)}")
    if own := set(feeds).intersection(names[1:]):
        raise UsageError(f"the service writes to {min(own)}, so no feed may read it")
    others = tuple(name for name in feeds if name != names[0])
    return Topics(prefix, **dict(zip(ROLES, names, strict=True)), feeds=others)


def read_writing(arguments: argparse.Namespace) -> Writing:
    return Writing(
        partitions=arguments.partitions,
        replication=arguments.replication,
        create_topics=not arguments.no_create_topics,
        compression=None if arguments.compression == "none" else arguments.compression,
        record_bytes=arguments.record_bytes,
    )


def silence_clients() -> None:
    """aiokafka logs every retry as an error. A command says what went wrong once, itself."""
    logging.basicConfig(format="stream-agg: %(message)s")
    for name in ("aiokafka", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


def _variable(flag: str) -> str:
    return "STREAM_AGG_" + flag[2:].upper().replace("-", "_")


def read_servers(text: str) -> str:
    servers = [server.strip() for server in text.split(",")]
    for server in servers:
        found = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})", server, re.ASCII)
        if not found or not 0 < int(found[1]) < 65536:
            problem = f"expected HOST:PORT, such as 127.0.0.1:9092, not {server!r}"
            raise argparse.ArgumentTypeError(problem)
    return ",".join(servers)


def _name(text: str) -> str:
    if not TOPIC_NAME.fullmatch(text):
        raise argparse.ArgumentTypeError(f"Kafka takes {TOPIC_RULE}, not {text!r}")
    return text


def token_address(text: str) -> str:
    try:
        url = urlsplit(text)
        local = url.scheme == "http" and url.hostname in ("127.0.0.1", "::1", "localhost")
        if (local or url.scheme == "https") and url.hostname and url.port != 0 and not url.username:
            return text
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("expected an https:// address with no password in it")


def _extensions(text: str) -> dict[str, str]:
    pairs = [re.fullmatch(r"([A-Za-z]+)=([ -~]+)", part.strip()) for part in text.split(",")]
    if not all(pairs):
        raise argparse.ArgumentTypeError(f"expected such as logicalCluster=lkc-1, not {text!r}")
    return {pair[1]: pair[2] for pair in pairs if pair}


def read_secret(flag: str, path: str) -> str:
    try:
        return Path(path).read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UsageError(f"{flag} {path}: {error.strerror}") from error
    except UnicodeDecodeError:
        raise UsageError(f"{flag} {path}: save it as UTF-8") from None


def tls_context(arguments: argparse.Namespace) -> ssl.SSLContext | None:
    if not (arguments.tls or arguments.tls_ca or arguments.tls_cert or arguments.tls_key):
        return None
    return load_tls(arguments, "--tls")


def web_tls(arguments: argparse.Namespace, flags: str = "--tls") -> ssl.SSLContext:
    """For a service beside Kafka, which may be public or have the same private authority."""
    context = load_tls(arguments, flags)
    context.load_default_certs()
    return context


def load_tls(arguments: argparse.Namespace, flags: str) -> ssl.SSLContext:
    """From the three flags that begin so, and end in -ca, -cert and -key."""
    start = flags[2:].replace("-", "_")
    ca, cert, key = (getattr(arguments, f"{start}_{end}", None) for end in ("ca", "cert", "key"))
    if key and not cert:
        raise UsageError(f"{flags}-key needs {flags}-cert")
    loading = f"{flags}-ca {ca}"
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            loading = f"{flags}-cert {cert} or its key"
            # Never None, or OpenSSL would ask at the terminal.
            context.load_cert_chain(
                cert, key, os.environ.get(_variable(f"{flags}-key-password"), "")
            )
    except ssl.SSLError as error:
        raise UsageError(f"{loading}: not in PEM form, or the wrong key or passphrase") from error
    except OSError as error:
        raise UsageError(f"{loading}: {error.strerror}") from error
    return context
