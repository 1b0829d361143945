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
# Pauses double from the first to the longest. Jitter adds up to as much again, so that clients spread out.
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 1.5
# A stream that the server has accepted, and that has then stayed open for this long, has ended an outage.
_STEADY_SECONDS = 1.0
# A stream of stored rows or scores may hold years, so it gets this many timeouts.
_TIMEOUTS_FOR_READING = 10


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
    """A run of failures, which is waited out up to a limit."""

    def __init__(self, limit_seconds: float) -> None:
        self._limit_seconds = limit_seconds
        self._started_at: float | None = None
        self._pause_seconds = _FIRST_PAUSE_SECONDS

    def pause_or_raise(self, error: RotorwatchError) -> None:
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
    try:
        yield
    except grpc.RpcError as failure:
        raise from_status(failure) from None


@contextmanager
def cancelled_at_exit(stream: Any) -> Iterator[None]:
    """A stream that is left early would otherwise stay open on the server, where a token's streams are limited."""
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
    timeout: float
    retry_for: float

    def retry(self, attempt: Callable[[], Response]) -> Response:
        """Repeats `attempt`, which must be safe to repeat, while the server is away or overloaded."""
        outage = _Outage(self.retry_for)
        while True:
            try:
                with translated_errors():
                    return attempt()
            except RotorwatchError as error:
                outage.pause_or_raise(error)

    def call(self, method: "grpc.UnaryUnaryMultiCallable[Request, Response]", request: Request) -> Response:
        """For a call that is safe to repeat."""
        return self.retry(lambda: method(request, timeout=self.timeout))

    def call_once(
        self, method: "grpc.UnaryUnaryMultiCallable[Request, Response]", request: Request
    ) -> Response:
        with translated_errors():
            return method(request, timeout=self.timeout)

    def pages(
        self, method: "grpc.UnaryUnaryMultiCallable[PageRequest, Page]", request: PageRequest
    ) -> list[Page]:
        request.page_size = PAGE_SIZE
        pages = [self.call(method, request)]
        while pages[-1].next_page_token:
            request.page_token = pages[-1].next_page_token
            pages.append(self.call(method, request))
        return pages

    def read(
        self, method: "grpc.UnaryStreamMultiCallable[Request, Response]", request: Request
    ) -> list[Response]:
        """All of a stream that ends by itself. After a break it is read again from its start."""

        def attempt() -> list[Response]:
            stream = method(request, timeout=self.timeout * _TIMEOUTS_FOR_READING)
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
        """A stream that is opened again after each break, with `request` as the consumer has updated it."""
        outage = _Outage(self.retry_for)
        while True:
            stream = method(request, timeout=deadline.seconds_left())
            with cancelled_at_exit(stream):
                # This waits for the server's headers. A call that fails at once has none.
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
