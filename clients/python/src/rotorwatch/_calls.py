"""Making calls: deadlines, retries, pages and streams that resume."""

import random
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import grpc

from rotorwatch._notes import logger
from rotorwatch.errors import ResourceExhausted, RotorwatchError, Unavailable, from_status

PAGE_SIZE = 1000
# The pause between retries doubles from the first value up to the longest. Random jitter can double each
# pause again, so that clients do not all retry at once.
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 1.5
# An outage counts as over once the server has accepted a stream and kept it open for this long.
_STEADY_SECONDS = 1.0
# A stream of stored rows or scores may cover years, so its deadline is this many times the usual timeout.
_READ_TIMEOUT_FACTOR = 10


class _Page(Protocol):
    @property
    def next_page_token(self) -> str: ...


class _PageRequest(Protocol):
    page_size: int
    page_token: str


Request = TypeVar("Request")
Response = TypeVar("Response")
Page = TypeVar("Page", bound=_Page)
PageRequest = TypeVar("PageRequest", bound=_PageRequest)


class _Outage:
    """Tracks consecutive failures, and backs off between retries until a time limit is reached."""

    def __init__(self, limit_seconds: float) -> None:
        self._limit_seconds = limit_seconds
        self._started_at: float | None = None
        self._pause_seconds = _FIRST_PAUSE_SECONDS

    def pause_or_raise(self, error: RotorwatchError) -> None:
        """Sleeps before the next retry. Raises `error` if it is not retryable, or if the time is up."""
        if not isinstance(error, Unavailable | ResourceExhausted):
            raise error
        is_first_failure = self._started_at is None
        if self._started_at is None:
            self._started_at = time.monotonic()
        seconds_left = self._started_at + self._limit_seconds - time.monotonic()
        if seconds_left <= 0:
            raise error
        if is_first_failure:
            logger.warning("Trying again for up to %g s: %s", self._limit_seconds, error)
        time.sleep(min(self._pause_seconds * random.uniform(1, 2), seconds_left))
        self._pause_seconds = min(2 * self._pause_seconds, _LONGEST_PAUSE_SECONDS)


@contextmanager
def translated_errors() -> Iterator[None]:
    """Turns gRPC's errors into this package's exceptions."""
    try:
        yield
    except grpc.RpcError as failure:
        raise from_status(failure) from None


@contextmanager
def cancelled_at_exit(stream: Any) -> Iterator[None]:
    """Cancels `stream` on exit. An abandoned stream would count against the token's limit of open streams."""
    try:
        yield
    finally:
        stream.cancel()


class Deadline:
    """The end of a wait that may span several calls."""

    def __init__(self, seconds: float | None) -> None:
        self._ends_at = None if seconds is None else time.monotonic() + seconds

    def seconds_left(self) -> float | None:
        return None if self._ends_at is None else max(self._ends_at - time.monotonic(), 0)


@dataclass(frozen=True)
class Caller:
    """Makes calls with the client's timeout and retry limit, both in seconds."""

    timeout: float
    retry_for: float

    def retry(self, attempt: Callable[[], Response]) -> Response:
        """Repeats `attempt`, which must be safe to repeat, while the server is unreachable or overloaded."""
        outage = _Outage(self.retry_for)
        while True:
            try:
                with translated_errors():
                    return attempt()
            except RotorwatchError as error:
                outage.pause_or_raise(error)

    def call(self, method: "grpc.UnaryUnaryMultiCallable[Request, Response]", request: Request) -> Response:
        """Makes a call with retries. The call must be safe to repeat."""
        return self.retry(lambda: method(request, timeout=self.timeout))

    def call_once(
        self, method: "grpc.UnaryUnaryMultiCallable[Request, Response]", request: Request
    ) -> Response:
        """Makes a call without retries."""
        with translated_errors():
            return method(request, timeout=self.timeout)

    def pages(
        self, method: "grpc.UnaryUnaryMultiCallable[PageRequest, Page]", request: PageRequest
    ) -> list[Page]:
        """Fetches every page of a listing."""
        request.page_size = PAGE_SIZE
        pages = [self.call(method, request)]
        while pages[-1].next_page_token:
            request.page_token = pages[-1].next_page_token
            pages.append(self.call(method, request))
        return pages

    def read(
        self, method: "grpc.UnaryStreamMultiCallable[Request, Response]", request: Request
    ) -> list[Response]:
        """Reads the whole of a finite stream. If the stream breaks, it is read again from the start."""

        def attempt() -> list[Response]:
            stream = method(request, timeout=self.timeout * _READ_TIMEOUT_FACTOR)
            with cancelled_at_exit(stream):
                return list(stream)

        return self.retry(attempt)

    def follow(
        self,
        method: "grpc.UnaryStreamMultiCallable[Request, Response]",
        request: Request,
        deadline: Deadline,
        is_endless: bool = True,
    ) -> Generator[Response, None, None]:
        """Yields a stream's messages, and reopens the stream whenever it breaks.

        The consumer may update `request` in between, to resume from a later cursor. If `is_endless`, a
        stream that the server ends counts as broken too.
        """
        outage = _Outage(self.retry_for)
        while True:
            stream = method(request, timeout=deadline.seconds_left())
            with cancelled_at_exit(stream):
                # `initial_metadata` waits for the server's headers. A call that fails at once has none.
                is_accepted = bool(stream.initial_metadata())
                opened_at = time.monotonic()
                try:
                    yield from stream
                    if not is_endless:
                        return
                    error: RotorwatchError = Unavailable("the server ended the stream")
                except grpc.RpcError as failure:
                    error = from_status(failure)
            if is_accepted and time.monotonic() - opened_at >= _STEADY_SECONDS:
                outage = _Outage(self.retry_for)
            outage.pause_or_raise(error)
