//! The dashboard and the API browser, embedded in the binary.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::header;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;

use super::{ApiError, Code, Service, document_json};

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
/// Swagger UI sets styles inline.
const BROWSER_POLICY: &str =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'";

const FILES: [(&str, &str, &str); 23] = [
    ("/", HTML, include_str!("dashboard/index.html")),
    ("/assets/style.css", "text/css; charset=utf-8", include_str!("dashboard/style.css")),
    ("/assets/api.js", SCRIPT, include_str!("dashboard/api.js")),
    ("/assets/campaign.js", SCRIPT, include_str!("dashboard/campaign.js")),
    ("/assets/campaigns.js", SCRIPT, include_str!("dashboard/campaigns.js")),
    ("/assets/charts.js", SCRIPT, include_str!("dashboard/charts.js")),
    ("/assets/dom.js", SCRIPT, include_str!("dashboard/dom.js")),
    ("/assets/fit.js", SCRIPT, include_str!("dashboard/fit.js")),
    ("/assets/guesses.js", SCRIPT, include_str!("dashboard/guesses.js")),
    ("/assets/job.js", SCRIPT, include_str!("dashboard/job.js")),
    ("/assets/list.js", SCRIPT, include_str!("dashboard/list.js")),
    ("/assets/log.js", SCRIPT, include_str!("dashboard/log.js")),
    ("/assets/main.js", SCRIPT, include_str!("dashboard/main.js")),
    ("/assets/plan.js", SCRIPT, include_str!("dashboard/plan.js")),
    ("/assets/roles.js", SCRIPT, include_str!("dashboard/roles.js")),
    ("/assets/shares.js", SCRIPT, include_str!("dashboard/shares.js")),
    ("/assets/submit.js", SCRIPT, include_str!("dashboard/submit.js")),
    ("/assets/trials.js", SCRIPT, include_str!("dashboard/trials.js")),
    ("/assets/daily.csv", "text/csv; charset=utf-8", include_str!("../../examples/daily.csv")),
    ("/assets/clicks.csv", "text/csv; charset=utf-8", include_str!("../../examples/clicks.csv")),
    ("/assets/example.json", "application/json", include_str!("../../examples/auction.json")),
    ("/docs", HTML, include_str!("browser/index.html")),
    ("/docs/start.js", SCRIPT, include_str!("browser/start.js")),
];

pub(super) fn router() -> Router<Arc<Service>> {
    static DOCUMENT: LazyLock<String> = LazyLock::new(document_json);
    let mut router = Router::new()
        .route("/openapi.json", get(async || ([(header::CONTENT_TYPE, "application/json")], DOCUMENT.as_str())))
        // Relative, like every link of the pages, so that it holds under a proxy's path prefix.
        .route("/docs/", get(async || Redirect::permanent("../docs")))
        .route("/docs/{file}", get(swagger_file));
    for (path, content_type, content) in FILES {
        let policy = if path.starts_with("/docs") { BROWSER_POLICY } else { POLICY };
        let headers = [
            (header::CONTENT_TYPE, content_type),
            (header::CONTENT_SECURITY_POLICY, policy),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router = router.route(path, get(async move || (headers, content)));
    }
    router
}

/// Only the bundle and its style: the rest of Swagger UI's distribution points at outside hosts.
async fn swagger_file(file: Result<Path<String>, PathRejection>) -> Result<Response, ApiError> {
    let file = file.ok().filter(|Path(file)| matches!(&**file, "swagger-ui-bundle.js" | "swagger-ui.css"));
    let found = file.and_then(|Path(file)| utoipa_swagger_ui::serve(&file, Arc::default()).ok().flatten());
    let file =
        found.ok_or_else(|| ApiError::new(Code::NotFound, "there is no such file; the API browser is at /docs"))?;
    Ok(([(header::CONTENT_TYPE, file.content_type)], file.bytes.into_owned()).into_response())
}
