"""A client of the routes with which Confluent's schema registry, and its like, hand out schemas."""

import http.client
import ssl
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote
from uuid import UUID

import msgspec

from stream_agg._formats.certificates import certificate_problem
from stream_agg._formats.problems import InputError

_ANSWER_S = 5.0
_LONGEST_ANSWER = 2**24
_ACCEPTED = "application/vnd.schemaregistry.v1+json, application/json"


class RegistryAwayError(ConnectionError):
    """The registry cannot be asked now. That says nothing of the record, which has to wait."""


class Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class RegisteredSchema(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None  # absent for Avro
    references: list[Reference] | None = None


class Registry:
    """`headers` is asked before each request, as a token may have been renewed."""

    def __init__(
        self,
        urls: Sequence[str],
        tls: ssl.SSLContext | None = None,
        headers: Callable[[], Mapping[str, str]] = dict,
    ) -> None:
        self._urls, self._headers = [url.rstrip("/") for url in urls], headers
        # With no handler for redirects or proxies, a login goes only to these addresses.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=tls))

    def by_id(self, id_: int | UUID) -> RegisteredSchema | None:
        """None if there is none. Raises `RegistryAwayError`, or `InputError` for a refusal."""
        return self._schema(f"/schemas/{'guids' if isinstance(id_, UUID) else 'ids'}/{id_}")

    def referred_to(self, reference: Reference) -> RegisteredSchema | None:
        # A schema that is still referred to may have been deleted from its subject.
        subject = quote(reference.subject, safe="")
        return self._schema(f"/subjects/{subject}/versions/{reference.version}", "deleted=true")

    def _schema(self, path: str, *options: str) -> RegisteredSchema | None:
        found = self._ask_any(path + "?" * bool(options) + "&".join(options))
        if found and found.schema_type == "PROTOBUF":
            # As a descriptor it needs no compiler, but not every registry has that form.
            with suppress(RegistryAwayError, InputError):
                return self._ask_any(f"{path}?{'&'.join([*options, 'format=serialized'])}") or found
        return found

    def _ask_any(self, path: str) -> RegisteredSchema | None:
        """An address that fails goes to the back."""
        for url in self._urls[:-1]:
            try:
                return self._ask(url, path)
            except RegistryAwayError:
                self._urls = [*self._urls[1:], url]
        return self._ask(self._urls[0], path)

    def _ask(self, url: str, path: str) -> RegisteredSchema | None:
        status, body = self._get(url, path)
        if status in (401, 403):
            raise InputError(
                f"the schema registry {url} answers {status}; check its login and its rights"
            )
        if status == 200:
            with suppress(msgspec.MsgspecError):
                return msgspec.json.decode(body, type=RegisteredSchema)
        # A wrong address, or a proxy with nothing behind it, would turn every record away.
        if status in (400, 404, 422) and (
            _is_own_refusal(body) or self._get(url, "/subjects")[0] == 200
        ):
            return None
        raise RegistryAwayError(f"the schema registry {url} answers {status} with no schema")

    def _get(self, url: str, path: str) -> tuple[int, bytes]:
        try:
            headers = {"Accept": _ACCEPTED, **self._headers()}
            request = urllib.request.Request(url + path, headers=headers)
            with self._opener.open(request, timeout=_ANSWER_S) as answer:
                return answer.status, answer.read(_LONGEST_ANSWER)
        except (OSError, http.client.HTTPException) as error:
            cause: Any = error.reason if isinstance(error, urllib.error.URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                problem = f"{certificate_problem(cause)}; see --schema-registry-ca"
                raise InputError(f"the schema registry {url}: {problem}") from error
            problem = getattr(cause, "strerror", None) or cause
            raise RegistryAwayError(
                f"the schema registry {url} is out of reach ({problem})"
            ) from error


def _is_own_refusal(body: bytes) -> bool:
    """A registry's own codes have five digits, such as 40403 for a schema that it lacks."""
    try:
        return 40_000 <= int(msgspec.json.decode(body)["error_code"]) < 50_000
    except (ValueError, LookupError, TypeError):
        return False
