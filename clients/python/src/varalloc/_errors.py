"""Exceptions and warnings."""

import inspect
import warnings
from pathlib import Path


class VarallocError(Exception):
    """Any failure of the service. `code` names its kind, and `pointer` the field at fault, if there is one."""

    def __init__(self, detail: str, code: str = "", pointer: str | None = None) -> None:
        super().__init__(detail)
        self.detail, self.code, self.pointer = detail, code, pointer


class ApiError(VarallocError):
    """The service, or a proxy before it, refused a request."""

    status: int


class JobFailed(VarallocError):
    """A job ended without a result, or a campaign's change could not be planned for."""


class ServiceUnreachable(VarallocError):
    """No reply came, also after retries. A job that was being submitted may have been stored."""


class VarallocWarning(UserWarning):
    """A doubt that the service has about the input. `kind` is the service's code for it.

    `code` is the same, but `log` for any doubt other than `weak_priors` that converting a log raised.
    """

    def __init__(self, detail: str, code: str = "", kind: str | None = None) -> None:
        super().__init__(detail)
        self.detail, self.code, self.kind = detail, code, kind or code


def warn(detail: str, code: str, kind: str | None = None) -> None:
    """Warns at the caller's line, however deep in this package the call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        frame, level = frame.f_back, level + 1
    warnings.warn(VarallocWarning(detail, code, kind), stacklevel=level)
