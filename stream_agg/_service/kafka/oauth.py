"""Where the tokens of SASL OAUTHBEARER come from. Each new connection asks for one."""

import asyncio
import base64
import math
import ssl
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus

import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import SaslAuthenticationFailed

from stream_agg._formats.certificates import certificate_problem

_ASK_S = 4.0
_RENEW_AT = 0.8  # of a token's life


class _TokenProvider(AbstractTokenProvider):
    def __init__(self, extensions: Mapping[str, str]) -> None:
        self._extensions = dict(extensions)

    def extensions(self) -> dict[str, str]:
        return self._extensions


class TokenFile(_TokenProvider):
    """A file that something else keeps fresh, as Kubernetes does with a projected token."""

    def __init__(self, path: str, extensions: Mapping[str, str]) -> None:
        super().__init__(extensions)
        self._path = Path(path)

    async def token(self) -> str:
        try:
            token = self._path.read_text("utf-8-sig", "replace").strip()
        except OSError as error:
            raise ConnectionError(f"{self._path}: {error.strerror}") from error
        if not token:  # it is being written
            raise ConnectionError(f"{self._path} is empty")
        return token


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 60.0


class ClientCredentials(_TokenProvider):
    """The client credentials grant of RFC 6749, section 4.4."""

    def __init__(
        self,
        url: str,
        client: str,
        secret: str,
        scope: str | None,
        extensions: Mapping[str, str],
        tls: ssl.SSLContext | None = None,
    ) -> None:
        super().__init__(extensions)
        login = base64.b64encode(f"{quote_plus(client)}:{quote_plus(secret)}".encode()).decode()
        self._url, self._login = url, {"Authorization": f"Basic {login}"}
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._token, self._renew_at, self._ends_at = "", -math.inf, -math.inf
        self._asking, self._tls = asyncio.Lock(), tls

    async def token(self) -> str:
        async with self._asking:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    grant = await self._ask()
                except ConnectionError:
                    if time.monotonic() >= self._ends_at:
                        raise
                else:
                    self._token, self._ends_at = grant.access_token, now + grant.expires_in
                    self._renew_at = now + _RENEW_AT * grant.expires_in
            return self._token

    async def _ask(self) -> _Grant:
        import aiohttp  # which most commands need not wait for

        try:
            async with (
                asyncio.timeout(_ASK_S),
                aiohttp.ClientSession(headers=self._login) as session,
                session.post(
                    self._url, data=self._form, allow_redirects=False, ssl=self._tls or True
                ) as answer,
            ):
                status, body = answer.status, await answer.read()
        except aiohttp.ClientConnectorCertificateError as error:
            cause: Any = error.certificate_error
            raise SaslAuthenticationFailed(f"{self._url}: {certificate_problem(cause)}") from error
        except (aiohttp.ClientError, TimeoutError) as error:
            raise ConnectionError(f"no token from {self._url}: {error or 'no answer'}") from error
        if status >= 500 or status in (408, 429):
            raise ConnectionError(f"no token from {self._url}: it answers {status}")
        if status != 200:
            raise SaslAuthenticationFailed(
                f"{self._url} answers {status}; check the client's login"
            )
        try:
            return msgspec.json.decode(body, type=_Grant, strict=False)
        except msgspec.MsgspecError:
            raise SaslAuthenticationFailed(f"{self._url} gives no access_token") from None
