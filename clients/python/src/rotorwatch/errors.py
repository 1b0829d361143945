"""The exceptions: one for each gRPC status code that the server gives, under one base."""

import grpc


class RotorwatchError(Exception):
    """The base of every exception of this package."""


class InvalidArgument(RotorwatchError, ValueError):
    """The request is wrong, or beyond a limit."""


class FrameError(InvalidArgument):
    """A DataFrame cannot be sent as it is. None of it has been sent."""


class NotFound(RotorwatchError, LookupError):
    """There is no such farm, turbine, model or job."""


class Unauthenticated(RotorwatchError):
    """The token is missing, unknown, expired or revoked."""


class PermissionDenied(RotorwatchError):
    """The token's role or farms do not allow the call."""


class FailedPrecondition(RotorwatchError):
    """The call is not possible in the current state, such as a rollback with no earlier version."""


class Aborted(RotorwatchError):
    """Someone else has changed what the call relied on."""


class Unavailable(RotorwatchError):
    """The server, or something that it needs, cannot be reached."""


class ResourceExhausted(RotorwatchError):
    """The server is overloaded."""


class DeadlineExceeded(RotorwatchError, TimeoutError):
    """The answer did not come in time. A change may still have been made."""


class Cancelled(RotorwatchError):
    """The call was cancelled, for example by closing the client."""


class Unimplemented(RotorwatchError):
    """The server has no such call: it is older than the client, or runs a different service."""


class DataLoss(RotorwatchError):
    """Something that the server has stored is damaged."""


class Internal(RotorwatchError):
    """An internal error in the server, or an unexpected status code."""


class TrainingFailed(RotorwatchError):
    """A training job failed or was cancelled, and registered nothing."""


_ERRORS: dict[grpc.StatusCode, type[RotorwatchError]] = {
    grpc.StatusCode.INVALID_ARGUMENT: InvalidArgument,
    # The server gives this code for a message that is too large.
    grpc.StatusCode.OUT_OF_RANGE: InvalidArgument,
    grpc.StatusCode.NOT_FOUND: NotFound,
    grpc.StatusCode.UNAUTHENTICATED: Unauthenticated,
    grpc.StatusCode.PERMISSION_DENIED: PermissionDenied,
    grpc.StatusCode.FAILED_PRECONDITION: FailedPrecondition,
    grpc.StatusCode.ABORTED: Aborted,
    grpc.StatusCode.UNAVAILABLE: Unavailable,
    grpc.StatusCode.RESOURCE_EXHAUSTED: ResourceExhausted,
    grpc.StatusCode.DEADLINE_EXCEEDED: DeadlineExceeded,
    grpc.StatusCode.CANCELLED: Cancelled,
    grpc.StatusCode.UNIMPLEMENTED: Unimplemented,
    grpc.StatusCode.DATA_LOSS: DataLoss,
}

_ADVICE = {
    grpc.StatusCode.UNAVAILABLE: "check that `rotorwatch serve` runs at the address, and whether it uses TLS",
    grpc.StatusCode.DEADLINE_EXCEEDED: "a longer `timeout` gives the server more time",
    grpc.StatusCode.UNIMPLEMENTED: "the server is older than this client, or this service runs elsewhere",
}


def from_status(failure: grpc.RpcError) -> RotorwatchError:
    """Returns the exception for a failed call, with advice on the common causes."""
    code = failure.code()
    message = failure.details() or code.name.lower().replace("_", " ")
    if code in _ADVICE:
        message = f"{message}; {_ADVICE[code]}"
    return _ERRORS.get(code, Internal)(message)
