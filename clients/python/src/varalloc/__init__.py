"""A client for the varalloc service. Start with `local` and `Client.plan`."""

from ._client import Client
from ._errors import ApiError, JobFailed, ServiceUnreachable, VarallocError, VarallocWarning
from ._job import Job
from ._local import local
from ._types import Conversion, CurvePoint, LogOptions, Progress, Result, SolveOptions

__all__ = [
    "ApiError",
    "Client",
    "Conversion",
    "CurvePoint",
    "Job",
    "JobFailed",
    "LogOptions",
    "Progress",
    "Result",
    "ServiceUnreachable",
    "SolveOptions",
    "VarallocError",
    "VarallocWarning",
    "local",
]
