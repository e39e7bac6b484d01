//! The routes that change a campaign.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Extension, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use tokio::time::{Instant, sleep, timeout_at};
use utoipa::IntoParams;

use crate::bidlog::{Decimal, Delimiter};
use crate::campaigns::{Campaign, CampaignError, Declaration, Settings, ShareCache, Upload};
use crate::counts::Merge;
use crate::http::body::{Format, LogFile, Received, digest};
use crate::http::extract::{CampaignName, Parameters, Tenant, idempotency_key};
use crate::http::routes::waiting::{WaitParameters, patience};
use crate::http::{ApiError, Service};
use crate::jobs::RequestIds;

/// Create a campaign, or replace its settings
///
/// The settings are the parameters of `/v1/convert` for a serving plan, and `ends`, `max_step` and `pinned`.
#[utoipa::path(
    put, path = "/v1/campaigns/{name}", tag = "campaigns", operation_id = "put_campaign", params(CampaignName, WaitParameters),
    request_body(content = Object, example = json!({"time": "date", "set": "keyword", "member": "ad", "impressions": "impressions", "clicks": "clicks", "rounds": 28})),
    responses((status = 200, description = "This version, or a later one, is published", body = Campaign), (status = 202, description = "The change is stored", body = Campaign))
)]
pub(in crate::http) async fn put(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    CampaignName(name): CampaignName,
    Parameters(WaitParameters { wait }): Parameters<WaitParameters>,
    Extension(ids): Extension<RequestIds>,
    request: Request,
) -> Result<Response, ApiError> {
    let (patience, body) = (patience(wait)?, Received::from(&service, request, Format::Json).await?);
    let (settings, _) = body.parse(&service, |body| Ok(Settings::from_json(body)?)).await?;
    let version = service.campaigns.put(&tenant, &name, &settings, &ids).await?;
    answer(&service, (&tenant, &name), version, patience).await
}

/// Forget a campaign, with its counts, its plans and its jobs
#[utoipa::path(
    delete, path = "/v1/campaigns/{name}", tag = "campaigns", operation_id = "delete_campaign", params(CampaignName, WaitParameters),
    responses((status = 204, description = "It is gone"))
)]
pub(in crate::http) async fn delete(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    CampaignName(name): CampaignName,
    Parameters(WaitParameters { wait }): Parameters<WaitParameters>,
) -> Result<StatusCode, ApiError> {
    patience(wait)?;
    if !service.store.delete_campaign(&tenant, &name).await? {
        return Err(CampaignError::NotFound.into());
    }
    sleep(ShareCache::TRUSTED_FOR).await;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::http) struct UploadParameters {
    /// Seconds to wait for the plan.
    #[param(minimum = 0, maximum = 60)]
    wait: Option<f64>,
    /// Add to the sums that are stored, and do not replace them.
    add: Option<bool>,
    /// For this log alone, in place of the campaign's.
    #[param(inline)]
    delimiter: Option<Delimiter>,
    /// For this log alone, in place of the campaign's.
    #[param(inline)]
    decimal: Option<Decimal>,
}

/// Send counts
///
/// The log's sums replace those stored for the same period, set and member, so a day may be resent or restated.
#[utoipa::path(
    post, path = "/v1/campaigns/{name}/counts", tag = "campaigns", operation_id = "send_counts",
    params(
        CampaignName, UploadParameters,
        ("Idempotency-Key" = Option<String>, Header, nullable = false, min_length = 1, max_length = 255,
            description = "The same key and the same upload count once; another upload is refused"),
    ),
    request_body(content = inline(LogFile), content_type = "application/octet-stream"),
    responses((status = 200, description = "This version, or a later one, is published", body = Campaign), (status = 202, description = "The counts are stored", body = Campaign))
)]
pub(in crate::http) async fn send_counts(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    CampaignName(name): CampaignName,
    Parameters(UploadParameters { wait, add, delimiter, decimal }): Parameters<UploadParameters>,
    Extension(ids): Extension<RequestIds>,
    request: Request,
) -> Result<Response, ApiError> {
    let (patience, key, limits) = (patience(wait)?, idempotency_key(request.headers())?, service.limits);
    let (how, body) = (
        if add == Some(true) { Merge::Add } else { Merge::Replace },
        Received::from(&service, request, Format::Log).await?,
    );
    let read = Upload::reader(&service.campaigns.find(&tenant, &name).await?, (delimiter, decimal));
    let turn = body.place_among(&service.large_computations).await;
    let parse = move |log: &[u8]| {
        let key = key
            .map(|key| (key.bare().to_owned(), format!("{}{}", if how == Merge::Add { "+" } else { "" }, digest(log))));
        Ok((Arc::new(read(log, limits)?), key, turn))
    };
    let ((upload, key, turn), room) = body.parse(&service, parse).await?;
    let version = service.campaigns.upload((&tenant, &name), &upload, how, key.as_ref(), &ids).await?;
    drop((upload, turn, room));
    answer(&service, (&tenant, &name), version, patience).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::http) struct DropParameters {
    /// A date or a period's number, as the logs have it.
    period: String,
    /// Seconds to wait for the plan.
    #[param(minimum = 0, maximum = 60)]
    wait: Option<f64>,
}

/// Drop a period's counts
#[utoipa::path(
    delete, path = "/v1/campaigns/{name}/counts", tag = "campaigns", operation_id = "drop_counts", params(CampaignName, DropParameters),
    responses((status = 200, description = "This version, or a later one, is published", body = Campaign), (status = 202, description = "The change is stored", body = Campaign))
)]
pub(in crate::http) async fn drop_counts(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    CampaignName(name): CampaignName,
    Parameters(DropParameters { period, wait }): Parameters<DropParameters>,
    Extension(ids): Extension<RequestIds>,
) -> Result<Response, ApiError> {
    let patience = patience(wait)?;
    let version = service.campaigns.drop_period(&tenant, &name, &period, &ids).await?;
    answer(&service, (&tenant, &name), version, patience).await
}

/// Add, pause or resume members
///
/// A pause shows in the very next read of the shares, before any plan is made, and pinned or not.
#[utoipa::path(
    post, path = "/v1/campaigns/{name}/members", tag = "campaigns", operation_id = "declare_members", params(CampaignName, WaitParameters),
    request_body(content = Vec<Declaration>, example = json!([{"set": "boots", "member": "Waterproof", "paused": true}])),
    responses((status = 200, description = "This version, or a later one, is published", body = Campaign), (status = 202, description = "The change is stored", body = Campaign))
)]
pub(in crate::http) async fn members(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    CampaignName(name): CampaignName,
    Parameters(WaitParameters { wait }): Parameters<WaitParameters>,
    Extension(ids): Extension<RequestIds>,
    request: Request,
) -> Result<Response, ApiError> {
    let (patience, limits, body) =
        (patience(wait)?, service.limits, Received::from(&service, request, Format::Json).await?);
    let (list, _) = body.parse(&service, move |body| Ok(Declaration::list_from_json(body, limits)?)).await?;
    let version = service.campaigns.declare(&tenant, &name, &Arc::new(list), &ids).await?;
    answer(&service, (&tenant, &name), version, patience).await
}

/// Waits for `version` to be published, or to fail. The change is stored, so the caller learns that whatever else fails.
async fn answer(
    service: &Service,
    (tenant, name): (&str, &str),
    version: i64,
    patience: Option<Duration>,
) -> Result<Response, ApiError> {
    let waited = async {
        let place = service.waiters.try_acquire().ok();
        let deadline = Instant::now() + place.as_ref().and(patience).unwrap_or_default();
        let mut row = service.campaigns.find(tenant, name).await?;
        let mut watch = service.signals.watch(&row.id);
        while row.planned < version && Instant::now() < deadline && !service.draining.is_cancelled() {
            _ = timeout_at(deadline, watch.next_look()).await;
            row = service.campaigns.find(tenant, name).await?;
        }
        Ok::<_, CampaignError>((patience.is_some() && row.published >= Some(version), Campaign::of(row).await?))
    };
    let (is_published, mut campaign) = waited.await.unwrap_or_else(|_| (false, Campaign::unread(name)));
    campaign.version = version;
    sleep(ShareCache::TRUSTED_FOR).await;
    Ok((if is_published { StatusCode::OK } else { StatusCode::ACCEPTED }, Json(campaign)).into_response())
}
