//! The routes, registered together with their OpenAPI entries.

use std::sync::Arc;

use utoipa::OpenApi;
use utoipa::openapi::security::{HttpAuthScheme, HttpBuilder, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Ref, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::routes::{campaigns, compute, events, jobs, plan, probes, submit};
use super::{ApiError, Service};

#[derive(OpenApi)]
#[openapi(
    info(title = "varalloc", description = "Allocates a budget of impressions, or of variance, to maximise a sum of expected maxima of Gaussians."),
    components(schemas(ApiError)),
    tags(
        (name = "campaigns", description = "Send each day's counts, and fetch the shares"),
        (name = "jobs", description = "Submit a solve and follow it"),
        (name = "tools", description = "Answered at once, and not stored"),
        (name = "operations", description = "Probes and metrics, which need no key"),
    )
)]
struct Base;

pub(super) fn router() -> OpenApiRouter<Arc<Service>> {
    OpenApiRouter::with_openapi(Base::openapi())
        .routes(routes!(campaigns::list))
        .routes(routes!(campaigns::get, campaigns::changes::put, campaigns::changes::delete))
        .routes(routes!(campaigns::counts, campaigns::changes::send_counts, campaigns::changes::drop_counts))
        .routes(routes!(campaigns::changes::members))
        .routes(routes!(campaigns::shares::shares))
        .routes(routes!(campaigns::history))
        .routes(routes!(submit::submit, jobs::list))
        .routes(routes!(jobs::status, jobs::delete))
        .routes(routes!(jobs::result))
        .routes(routes!(plan::plan))
        .routes(routes!(jobs::request))
        .routes(routes!(jobs::history))
        .routes(routes!(events::events))
        .routes(routes!(jobs::cancel))
        .routes(routes!(compute::evaluate))
        .routes(routes!(compute::convert))
        .routes(routes!(compute::preview))
        .routes(routes!(probes::health))
        .routes(routes!(probes::readiness))
        .routes(routes!(probes::metrics))
}

/// The OpenAPI document, with the errors that each route's extractors can give.
pub(crate) fn document_json() -> String {
    let (_, mut document) = router().split_for_parts();
    let bearer = SecurityScheme::Http(HttpBuilder::new().scheme(HttpAuthScheme::Bearer).build());
    document.components.get_or_insert_default().add_security_scheme("api_key", bearer);
    for (path, item) in document.paths.paths.iter_mut().filter(|(path, _)| path.starts_with("/v1/")) {
        for operation in [&mut item.get, &mut item.put, &mut item.post, &mut item.delete].into_iter().flatten() {
            // The empty requirement is for a service that runs without keys.
            operation.security =
                Some(vec![SecurityRequirement::new("api_key", [""; 0]), SecurityRequirement::default()]);
            let has_body = operation.request_body.is_some();
            let errors = [
                ("400", has_body, "The body is not JSON, or does not match its encoding"),
                ("401", true, "The API key is missing or wrong"),
                (
                    "403",
                    true,
                    "The key can only read, the host name is not served, or a page from another site sent the request",
                ),
                ("404", path.contains('{'), "There is no such job, campaign, set or period"),
                ("408", has_body, "The body arrived too slowly"),
                ("413", has_body, "The body or the instance is above a limit"),
                ("415", has_body, "The content type or encoding is not supported"),
                ("422", true, "A field or parameter is invalid or unknown"),
                ("429", true, "The queue or another limit is full; see Retry-After"),
                ("503", true, "The database is away, or the replica is shutting down"),
            ];
            for (status, _, description) in errors.into_iter().filter(|error| error.1) {
                let problem = ContentBuilder::new().schema(Some(Ref::from_schema_name("Problem"))).build();
                let response =
                    ResponseBuilder::new().description(description).content("application/problem+json", problem);
                operation.responses.responses.insert(status.to_owned(), response.build().into());
            }
        }
    }
    document.to_pretty_json().expect("the document has only string keys") + "\n"
}
