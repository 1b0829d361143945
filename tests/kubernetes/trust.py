"""Checks whether two pods would accept each other's credentials, given the Secrets that each has read."""

import ssl
import tempfile
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from release import SecretData

# More round trips than a TLS handshake needs.
HANDSHAKE_ROUNDS = 4


def tls_context(secret: SecretData, protocol: ssl._SSLMethod) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(cadata=secret["ca.crt"])
    with tempfile.TemporaryDirectory() as folder:
        identity = Path(folder, "identity.pem")
        identity.write_text(f"{secret['tls.crt']}\n{secret['tls.key']}\n")
        context.load_cert_chain(identity)
    return context


def can_connect(client_secret: SecretData, server_secret: SecretData, name: str = "wind-registry") -> bool:
    """Makes a mutual TLS handshake in memory."""
    to_server = ssl.MemoryBIO()
    to_client = ssl.MemoryBIO()
    client_context = tls_context(client_secret, ssl.PROTOCOL_TLS_CLIENT)
    server_context = tls_context(server_secret, ssl.PROTOCOL_TLS_SERVER)
    client = client_context.wrap_bio(to_client, to_server, server_hostname=name)
    server = server_context.wrap_bio(to_server, to_client, server_side=True)
    try:
        for end in [client, server] * HANDSHAKE_ROUNDS:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except ssl.SSLCertVerificationError:
        return False
    return bool(server.getpeercert())


def accepts_token(caller_secret: SecretData, callee_secret: SecretData) -> bool:
    presented_token = caller_secret["service-token"].splitlines()[0]
    return presented_token in callee_secret["service-token"].splitlines()


def assert_certificates_have_no_gap(contents: list[SecretData]) -> None:
    for earlier, later in pairwise(contents):
        assert can_connect(earlier, later)
        assert can_connect(later, earlier)


def assert_tokens_have_no_gap(contents: list[SecretData]) -> None:
    for earlier, later in pairwise(contents):
        assert accepts_token(earlier, later)
        assert accepts_token(later, earlier)
