"""Opening a gRPC channel: the address, TLS, and the headers that identify the caller."""

import getpass
import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import grpc

from rotorwatch.errors import InvalidArgument

Headers = list[tuple[str, str]]
FilePath = str | os.PathLike[str]

_MAX_ACTOR_LENGTH = 100
_OPTIONS = [
    ("grpc.primary_user_agent", "rotorwatch-python"),
    # This matches the server's limit on the size of a message.
    ("grpc.max_receive_message_length", 16 << 20),
    # Pings detect a server that vanished without closing the connection, even while a stream is idle.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    # By default gRPC waits up to two minutes to reconnect, and fails every call in that time.
    ("grpc.initial_reconnect_backoff_ms", 250),
    ("grpc.max_reconnect_backoff_ms", 2_000),
    # Without this, a new client would inherit another client's reconnection delay.
    ("grpc.use_local_subchannel_pool", 1),
]


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    is_secure: bool

    @staticmethod
    def parse(text: str, has_tls_ca: bool) -> "Address":
        """Parses an address. One with no scheme uses TLS only if a certificate authority was given."""
        # The error does not quote the text, which may hold a password or be a misplaced token.
        malformed = InvalidArgument("the address must be like 127.0.0.1:7350 or https://wind.example:7350")
        try:
            url = urlsplit(text if "://" in text else f"//{text}")
            port = url.port
        except ValueError:
            raise malformed from None
        has_extras = url.username is not None or url.path.strip("/") or url.query or url.fragment
        if has_extras or not url.hostname or url.scheme not in ("", "http", "https"):
            raise malformed
        if not url.scheme and port is None:
            raise malformed
        if url.scheme == "http" and has_tls_ca:
            raise InvalidArgument("`tls_ca` is given, but an http:// address has no TLS; write https://")
        is_secure = url.scheme == "https" or has_tls_ca
        if port is None:
            port = 443 if is_secure else 80
        return Address(url.hostname, port, is_secure)

    @property
    def target(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{'https' if self.is_secure else 'http'}://{self.target}"


def identity_headers(token: str | None, actor: str | None) -> Headers:
    headers = []
    if token is None:
        token = os.environ.get("ROTORWATCH_TOKEN", "")
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise InvalidArgument("the token holds a character that no token has; copy it again")
    if token:
        headers.append(("authorization", f"Bearer {token}"))
    actor = (_login_name() if actor is None else actor).strip()[:_MAX_ACTOR_LENGTH]
    if actor:
        # A header may hold only printable ASCII, so other characters are escaped.
        headers.append(("rotorwatch-actor", actor.encode("unicode_escape").decode("ascii")))
    return headers


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (ImportError, KeyError, OSError):
        # A container's user may have no name.
        return ""


def _read_authorities(tls_ca: FilePath | None) -> bytes | None:
    """Reads the given CA certificates, or else the system's. None makes gRPC use its bundled ones."""
    path = ssl.get_default_verify_paths().cafile if tls_ca is None else tls_ca
    if path is None:
        return None
    try:
        certificates = Path(path).read_bytes()
    except OSError as error:
        raise InvalidArgument(f"the certificate authority {path} cannot be read: {error.strerror}") from error
    if b"-----BEGIN CERTIFICATE-----" not in certificates:
        raise InvalidArgument(f"{path} holds no certificate in PEM form")
    return certificates


class _CallDetails(grpc.ClientCallDetails):
    def __init__(self, details: grpc.ClientCallDetails, headers: Headers) -> None:
        self.method = details.method
        self.timeout = details.timeout
        self.metadata = (*headers, *(details.metadata or ()))
        self.credentials = details.credentials
        self.wait_for_ready = details.wait_for_ready
        self.compression = details.compression


class _AddHeaders(
    grpc.UnaryUnaryClientInterceptor,
    grpc.UnaryStreamClientInterceptor,
    grpc.StreamUnaryClientInterceptor,
    grpc.StreamStreamClientInterceptor,
):
    """Adds headers to every call.

    gRPC's call credentials are not used because they need TLS, and a server on loopback may require
    tokens without TLS.
    """

    def __init__(self, headers: Headers) -> None:
        self._headers = headers

    def intercept_unary_unary(self, continuation: Any, client_call_details: Any, request: Any) -> Any:
        return continuation(_CallDetails(client_call_details, self._headers), request)

    def intercept_stream_unary(
        self, continuation: Any, client_call_details: Any, request_iterator: Any
    ) -> Any:
        return continuation(_CallDetails(client_call_details, self._headers), request_iterator)

    intercept_unary_stream = intercept_unary_unary
    intercept_stream_stream = intercept_stream_unary


def open_channel(address: Address, tls_ca: FilePath | None, headers: Headers) -> grpc.Channel:
    """Opens a channel that connects on first use, and reconnects whenever the connection breaks."""
    if address.is_secure:
        credentials = grpc.ssl_channel_credentials(_read_authorities(tls_ca))
        channel = grpc.secure_channel(address.target, credentials, _OPTIONS)
    else:
        channel = grpc.insecure_channel(address.target, _OPTIONS)
    return grpc.intercept_channel(channel, _AddHeaders(headers))
