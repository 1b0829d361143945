"""An SMTP server on loopback. It prints its port, and then each mail as one line of JSON.

Arguments: `starttls`, `implicit` or `plain`; the certificate; its key; the user; the password.
"""

import asyncio
import email
import email.policy
import json
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session


class Printer:
    async def handle_DATA(self, server: SMTP, session: Session, envelope: Envelope) -> str:
        assert envelope.original_content is not None and server.transport is not None
        mail = email.message_from_bytes(envelope.original_content, policy=email.policy.default)
        record = {
            "recipients": envelope.rcpt_tos,
            "headers": {name: str(value) for name, value in mail.items()},
            "body": mail.get_content(),
            "defects": [repr(defect) for defect in mail.defects],
            "is_encrypted": server.transport.get_extra_info("ssl_object") is not None,
            "is_authenticated": bool(session.authenticated),
        }
        print(json.dumps(record), flush=True)
        return "250 OK"


async def serve(encryption: str, certificate: str, key: str, user: str, password: str) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    def authenticate(
        server: SMTP, session: Session, envelope: Envelope, mechanism: str, login: LoginPassword
    ) -> AuthResult:
        return AuthResult(success=login == (user.encode(), password.encode()), handled=False)

    def protocol() -> SMTP:
        return SMTP(
            Printer(),
            hostname="localhost",
            tls_context=context if encryption == "starttls" else None,
            require_starttls=encryption == "starttls",
            authenticator=authenticate,
            auth_required=encryption != "plain",
            # aiosmtpd counts only STARTTLS as TLS.
            auth_require_tls=encryption != "implicit",
        )

    implicit_context = context if encryption == "implicit" else None
    listener = await asyncio.get_running_loop().create_server(protocol, "127.0.0.1", 0, ssl=implicit_context)
    print(listener.sockets[0].getsockname()[1], flush=True)
    await listener.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
