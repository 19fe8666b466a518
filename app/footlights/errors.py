"""The errors that Footlights raises."""

from collections.abc import Iterator


class FootlightsError(Exception):
    """The base of them all."""


class ConfigError(FootlightsError):
    """A folder, file or setting is wrong. The message is for the operator and says what to change."""


class UnreadSettingsError(ConfigError):
    """A file that may protect the whole server cannot be read, so no pipeline may be served."""


class RequestError(FootlightsError):
    """A request is refused. The message is safe to send to whoever made it."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        self.detail = detail


class BusyError(RequestError):
    """The context already has a task running."""

    def __init__(self) -> None:
        super().__init__(409, "context_busy", "This conversation is still working on an earlier message.")


class StoreError(RequestError):
    """The database cannot be used just now. The cause is chained, for the server's log."""

    def __init__(self) -> None:
        super().__init__(503, "store_unavailable", "The server cannot reach its storage. Try again shortly.")


def not_found(what: str, name: str) -> RequestError:
    return RequestError(404, f"{what}_not_found", f"There is no {what} {name[:80]!r}.")


class TaskError(FootlightsError):
    """Why a task fails. `message` is for the user; `detail`, the exception's text, is for the operator."""

    def __init__(self, code: str, message: str, detail: str = "", *, retryable: bool = False) -> None:
        super().__init__(detail or message)
        self.code = code
        self.message = message
        self.retryable = retryable


class LimitError(RequestError):
    """A request is too large, or there are too many. Every protocol gives these as HTTP errors."""

    def __init__(self, status: int, code: str, detail: str, *, retry_after: int | None = None) -> None:
        super().__init__(status, code, detail)
        self.retry_after = retry_after


def causes(error: BaseException, *, handled: bool = False) -> Iterator[BaseException]:
    """An error and all that led to it. `handled` adds those that were only being handled at the time."""
    waiting: list[object] = [error]
    seen: set[int] = set()
    while waiting:
        each = waiting.pop()
        if isinstance(each, BaseException) and id(each) not in seen:
            seen.add(id(each))
            yield each
            members = each.exceptions if isinstance(each, BaseExceptionGroup) else ()
            # ADK keeps a failed node's exception in the attribute `error`.
            inner = [*members, each.__cause__, getattr(each, "error", None), handled and each.__context__]
            waiting += reversed(inner)
