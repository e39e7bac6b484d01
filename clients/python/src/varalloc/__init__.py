"""A client for the varalloc service. Start with `local`, `Client.plan` and `Client.campaign`."""

from ._campaign import Campaign
from ._client import Client
from ._errors import ApiError, JobFailed, ServiceUnreachable, VarallocError, VarallocWarning
from ._job import Job
from ._local import local
from ._shares import Shares
from ._types import (
    CampaignSettings,
    CampaignState,
    Conversion,
    CurvePoint,
    LogOptions,
    Measured,
    Progress,
    Result,
    SolveOptions,
)

__all__ = [
    "ApiError",
    "Campaign",
    "CampaignSettings",
    "CampaignState",
    "Client",
    "Conversion",
    "CurvePoint",
    "Job",
    "JobFailed",
    "LogOptions",
    "Measured",
    "Progress",
    "Result",
    "ServiceUnreachable",
    "Shares",
    "SolveOptions",
    "VarallocError",
    "VarallocWarning",
    "local",
]
