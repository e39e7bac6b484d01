//! Where a request comes from: the host name that it asked for, the page that sent it, and the proxy's path prefix.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::Response;

use super::error::{ApiError, Code};

/// The host names to serve, in lower case. Empty for all.
#[derive(Default)]
pub(crate) struct AllowedHosts(Vec<String>);

impl AllowedHosts {
    pub fn parse(list: &str) -> anyhow::Result<Self> {
        let entry = |entry: &str| {
            let bracketed =
                entry.parse::<std::net::Ipv6Addr>().map_or(entry.to_owned(), |address| format!("[{address}]"));
            let is_name =
                bracketed.parse::<Authority>().is_ok_and(|parsed| parsed.host() == bracketed && !entry.contains('*'));
            anyhow::ensure!(
                is_name,
                "--allowed-hosts takes whole host names, without a scheme or a port, not {entry:?}"
            );
            Ok(normalised(&bracketed))
        };
        list.split(',').map(str::trim).filter(|name| !name.is_empty()).map(entry).collect::<Result<_, _>>().map(Self)
    }

    fn allows(&self, request: &Request) -> bool {
        let is_listed = |authority: Authority| self.0.contains(&normalised(authority.host()));
        self.0.is_empty()
            || matches!(request.uri().path(), "/healthz" | "/readyz")
            || text(request.headers(), header::HOST.as_str()).and_then(|host| host.parse().ok()).is_some_and(is_listed)
    }
}

fn normalised(host: &str) -> String {
    host.trim_end_matches('.').to_ascii_lowercase()
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or(""))
}

pub(super) async fn guard(
    State(hosts): State<Arc<AllowedHosts>>,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    if !hosts.allows(&request) {
        return Err(ApiError::new(Code::HostNotAllowed, "this host name is not served; use one from allowed_hosts"));
    }
    if !request.method().is_safe() && is_from_another_site(request.headers()) {
        return Err(ApiError::new(
            Code::CrossSite,
            "a page from another site may not change anything; call from a server",
        ));
    }
    Ok(next.run(request).await)
}

/// Browsers say so themselves over HTTPS and on loopback. Elsewhere the page's origin must be the host asked for.
fn is_from_another_site(headers: &HeaderMap) -> bool {
    if let Some(site) = text(headers, "sec-fetch-site") {
        return !matches!(site, "same-origin" | "none");
    }
    let Some(origin) = text(headers, header::ORIGIN.as_str()) else { return false };
    let page = origin.split_once("://").map(|(_, authority)| authority);
    let is_asked = |name| text(headers, name).zip(page).is_some_and(|(host, page)| host.eq_ignore_ascii_case(page));
    // A proxy may rewrite `Host`, so our own pages add a header. Another site's would need a preflight, which fails.
    !(is_asked("host") || is_asked("x-forwarded-host") || text(headers, "x-requested-with") == Some("varalloc"))
}

/// The path under which a proxy shows the service, or nothing.
pub(super) fn path_prefix(headers: &HeaderMap) -> &str {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~%".contains(&byte);
    // Two slashes would lead to another host.
    let is_path = |prefix: &&str| prefix.starts_with('/') && !prefix.contains("//") && prefix.bytes().all(is_plain);
    text(headers, "x-forwarded-prefix").filter(is_path).unwrap_or("").trim_end_matches('/')
}
