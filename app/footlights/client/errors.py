"""The errors that the client raises."""

import httpx

from footlights.errors import FootlightsError


class ClientError(FootlightsError):
    """The base of them all."""


class UnreachableError(ClientError):
    """The server cannot be reached, and the client has stopped trying."""


class DeliveryUnknownError(ClientError):
    """A request that starts a task got no reply, though it may have arrived."""

    def __init__(self, context_id: str) -> None:
        super().__init__(
            "The server's reply was lost, so the task may or may not have started. "
            f"Look at the context {context_id!r} before you send it again."
        )
        self.context_id = context_id


class ProtocolError(ClientError):
    """The reply is not one that a Footlights server gives."""


class TaskFailedError(ClientError):
    """A task failed. `error_id` finds the cause in the server's log."""

    def __init__(self, message: str, code: str, retryable: bool, error_id: str) -> None:
        super().__init__(message)
        self.code = code
        self.retryable = retryable
        self.error_id = error_id


class ResponseError(ClientError):
    """The server refused a request. `code` is stable, or `http_error` if the reply was not a problem."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        self.detail = detail


class AuthError(ResponseError):
    """401 or 403."""


class NotFoundError(ResponseError):
    """404."""


class ConflictError(ResponseError):
    """409: the context is busy, say, or the input has closed."""


_BY_STATUS = {401: AuthError, 403: AuthError, 404: NotFoundError, 409: ConflictError}


def refusal(response: httpx.Response) -> ResponseError:
    try:
        problem = response.json()
        code, detail = str(problem["code"]), str(problem["detail"])
    except (ValueError, KeyError, TypeError):
        code = "http_error"
        detail = f"{response.url.path} gave HTTP {response.status_code} {response.reason_phrase}."
    return _BY_STATUS.get(response.status_code, ResponseError)(response.status_code, code, detail)
