//! A campaign's shares, for the ad servers that poll them.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::campaigns::{CampaignError, Published, Shown};
use crate::http::extract::{CampaignName, Parameters, Tenant};
use crate::http::negotiate::{has_tag, preferred_type};
use crate::http::reply::{JSON, table, to_json};
use crate::http::{ApiError, Service};
use crate::jobs::off_thread;

const PLAN_AGE: HeaderName = HeaderName::from_static("varalloc-plan-age");
const BYTES_PER_ROW: usize = 200;

#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum SharesFormat {
    Rows,
    Flagd,
    Growthbook,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::http) struct SharesParameters {
    /// Only this set.
    set: Option<String>,
    /// The plan's rows, as JSON or CSV by `Accept`, or a flag service's document.
    #[param(inline)]
    format: Option<SharesFormat>,
}

/// Get a campaign's shares
///
/// While the database is away, a replica gives the last that it knew, with an `Age` header.
#[utoipa::path(
    get, path = "/v1/campaigns/{name}/shares", tag = "campaigns", operation_id = "get_shares", params(CampaignName, SharesParameters),
    responses(
        (status = 200, description = "The published plan, or the pinned one. Without `format` it has `version`, `planned_at`, `period` and `sets`",
            content((serde_json::Value = "application/json"), (String = "text/csv")),
            headers(("ETag" = String), ("Varalloc-Plan-Age" = u64, description = "Seconds since it was planned"))),
        (status = 304, description = "It is the one that `If-None-Match` names"),
        (status = 406, description = "`Accept` allows neither JSON nor CSV", body = ApiError, content_type = "application/problem+json"),
        (status = 409, description = "There is no plan yet", body = ApiError, content_type = "application/problem+json"),
    )
)]
pub(in crate::http) async fn shares(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    CampaignName(name): CampaignName,
    Parameters(SharesParameters { set, format }): Parameters<SharesParameters>,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let media_type = if matches!(format, Some(SharesFormat::Rows)) { preferred_type(&headers)? } else { JSON };
    let Shown { plan, tag, unconfirmed_for } = service.shares.get(&tenant, &name).await?;
    let age = (jiff::Timestamp::now().as_millisecond() - plan.planned_at).max(0) / 1000;
    let tag = format!(
        "\"{tag}-{}{}\"",
        format.map_or(0, |format| format as u8 + 1),
        if media_type == JSON { "" } else { "-csv" }
    );
    let mut response = if has_tag(&headers, &tag) {
        StatusCode::NOT_MODIFIED.into_response()
    } else {
        let body =
            off_thread(BYTES_PER_ROW * plan.len(), move || render(&plan, set.as_deref(), format, media_type)).await?;
        service.reply_room.send_as(media_type, body).await?
    };
    let headers = response.headers_mut();
    // Weak, since the body may be compressed.
    headers.insert(header::ETAG, HeaderValue::try_from(format!("W/{tag}")).map_err(|_| ApiError::internal())?);
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("private, no-cache"));
    headers.append(header::VARY, header::ACCEPT.into());
    headers.insert(PLAN_AGE, age.into());
    headers.extend(unconfirmed_for.map(|time| (header::AGE, HeaderValue::from(time.as_secs()))));
    Ok(response)
}

fn render(
    plan: &Published,
    set: Option<&str>,
    format: Option<SharesFormat>,
    media_type: &str,
) -> Result<Vec<u8>, CampaignError> {
    Ok(match format {
        None => to_json(&plan.shares(set)?),
        Some(SharesFormat::Rows) => table(&plan.table(set)?, media_type),
        Some(SharesFormat::Flagd) => to_json(&plan.flagd(set)?),
        Some(SharesFormat::Growthbook) => to_json(&plan.growthbook(set)?),
    })
}
