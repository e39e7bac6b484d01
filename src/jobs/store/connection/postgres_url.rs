//! A PostgreSQL URL, read as libpq reads it. Each parameter is honoured, or refused by name.
//!
//! No message holds a value from the URL, since any may be a secret.

use std::sync::Once;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use percent_encoding::percent_decode_str;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, PgConnection};
use url::Url;

/// sqlx honours these itself, and `options[...]` too.
const PASSED_ON: [&str; 15] = [
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
    "sslmode",
    "ssl-mode",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "statement-cache-capacity",
];
/// Parameters, their variables, and the values that ask for no more than the service does anyway.
const ALREADY_MET: [(&str, &str, &[&str]); 10] = [
    ("channel_binding", "PGCHANNELBINDING", &["disable", "prefer"]),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("target_session_attrs", "PGTARGETSESSIONATTRS", &["any", "read-write", "primary"]),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS", &["disable"]),
    ("client_encoding", "", &["utf8", "utf-8", "unicode", "auto"]),
    ("sslnegotiation", "PGSSLNEGOTIATION", &["postgres"]),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", &["tlsv1", "tlsv1.1", "tlsv1.2"]),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", &["tlsv1.3"]),
    ("sslcompression", "", &["0"]),
    ("sslsni", "", &["1"]),
];
/// Demands that cannot be met, and must not be passed over.
const REFUSED_VARIABLES: [&str; 6] =
    ["PGSERVICE", "PGREQUIRESSL", "PGSSLCRL", "PGSSLCRLDIR", "PGREQUIREAUTH", "PGREQUIREPEER"];
const ONE_HOST: &str =
    "--database names several hosts, which is not supported; give one name or address that follows the primary";
const JDBC_SSL: &str = "--database: ssl is JDBC's parameter; write sslmode=verify-full in its place, or sslmode=require to encrypt without checking the server";
/// How rustls starts each complaint about a server's certificate.
pub(in crate::jobs::store) const BAD_CERTIFICATE: &str = "invalid peer certificate";
pub(in crate::jobs::store) const HOW_TO_CERTIFY: &str = "the server's certificate must be of X.509 version 3, must not be an authority's own, and must name the host in a subjectAltName. Make one with: openssl req -x509 -nodes -days 365 -newkey rsa:2048 -keyout server.key -out server.crt -subj /CN=HOST -addext subjectAltName=DNS:HOST -addext basicConstraints=CA:FALSE";
const SYSTEM_ROOTS: &str = "system";

#[derive(Clone)]
pub(in crate::jobs::store) struct PostgresUrl {
    /// With only what sqlx honours.
    url: Url,
    root_certificate: Option<String>,
    mode: PgSslMode,
    pub connect_timeout: Option<Duration>,
}

impl PostgresUrl {
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let mut given = parameters(text)?;
        let has = |given: &[(String, String)], names: &[&str]| given.iter().any(|(name, _)| names.contains(&&**name));
        let defaults = ALREADY_MET.iter().map(|&(name, variable, _)| (name, variable));
        for (name, source) in defaults.chain([
            ("sslmode", "PGSSLMODE"),
            ("sslrootcert", "PGSSLROOTCERT"),
            ("connect_timeout", "PGCONNECT_TIMEOUT"),
        ]) {
            if !source.is_empty() && !has(&given, &[name]) {
                given.splice(0..0, variable(source).map(|value| (name.to_owned(), value)));
            }
        }
        if let Some(name) = REFUSED_VARIABLES.into_iter().find(|name| variable(name).is_some()) {
            bail!("{name} is not supported; unset it");
        }

        let (mut root_certificate, mut connect_timeout, mut kept) = (None, None, Vec::new());
        for (name, value) in &given {
            match (&**name, ALREADY_MET.iter().find(|(known, ..)| known == name)) {
                ("host" | "hostaddr" | "port", _) if value.contains(',') => bail!(ONE_HOST),
                ("sslrootcert" | "ssl-root-cert" | "ssl-ca", _) => {
                    root_certificate = Some(value.clone()).filter(|path| !path.is_empty())
                }
                ("connect_timeout", _) => {
                    let seconds: u32 =
                        value.parse().ok().context("--database: connect_timeout must be whole seconds")?;
                    connect_timeout = (seconds > 0).then(|| Duration::from_secs(seconds.into()));
                }
                ("ssl", _) => bail!(JDBC_SSL),
                ("fallback_application_name", _) => kept.insert(0, ("application_name", value)),
                (name, _) if PASSED_ON.contains(&name) || name.starts_with("options[") => kept.push((name, value)),
                (_, Some((.., met))) if met.contains(&&*value.to_ascii_lowercase()) => {}
                (_, Some((.., met))) => bail!("--database: {name} is supported only as {}", met.join(" or ")),
                _ if name.bytes().all(|byte| byte.is_ascii_alphabetic() || b"_-".contains(&byte)) => {
                    bail!("--database: the parameter {name} is not supported; take it out")
                }
                _ => bail!("--database has a parameter that is not supported; percent-encode a password's punctuation"),
            }
        }
        let mut url = Url::parse("postgres://")?;
        url.query_pairs_mut().extend_pairs(kept);

        let options = PgConnectOptions::from_url(&url).context(
            "--database: sslmode (or PGSSLMODE), port or hostaddr is not valid; percent-encode a password's punctuation",
        )?;
        let has_address = has(&given, &["hostaddr"]) || variable("PGHOSTADDR").is_some();
        let is_socket = !has_address && (options.get_socket().is_some() || options.get_host().starts_with('/'));
        let asked = options.get_ssl_mode();
        let is_mode_given = has(&given, &["sslmode", "ssl-mode"]);
        let mode = match (root_certificate.as_deref(), asked) {
            (Some(SYSTEM_ROOTS), mode) if is_mode_given && !matches!(mode, PgSslMode::VerifyFull) => {
                bail!("--database: sslrootcert=system needs sslmode=verify-full")
            }
            // A socket never leaves the machine, and PostgreSQL offers no TLS on one.
            _ if is_socket => PgSslMode::Disable,
            (Some(SYSTEM_ROOTS), _) => PgSslMode::VerifyFull,
            (Some(_), PgSslMode::Require) => PgSslMode::VerifyCa,
            // sqlx never tries TLS under `allow`.
            (_, PgSslMode::Allow) => PgSslMode::Prefer,
            (_, mode) => mode,
        };
        let root_certificate = root_certificate.filter(|path| path != SYSTEM_ROOTS);
        if let Some(path) =
            root_certificate.as_ref().filter(|_| matches!(mode, PgSslMode::VerifyCa | PgSslMode::VerifyFull))
        {
            ensure!(
                is_inline(path) || std::fs::File::open(path).is_ok(),
                "--database: the file that sslrootcert names cannot be read"
            );
        }
        Ok(Self { url, root_certificate, mode, connect_timeout })
    }

    /// sqlx adds the system's roots to an `sslrootcert`, and `PGOPTIONS` to `options`, where libpq takes the URL's alone.
    pub fn environment(&self) -> Vec<(&'static str, Option<&'static str>)> {
        let no_roots =
            [("SSL_CERT_FILE", Some(if cfg!(windows) { "NUL" } else { "/dev/null" })), ("SSL_CERT_DIR", None)];
        let has_options = self.url.query_pairs().any(|(name, _)| name == "options");
        let roots = self.root_certificate.iter().flat_map(|_| no_roots);
        roots.chain(has_options.then_some(("PGOPTIONS", None))).collect()
    }

    /// Gives the options that worked too. Under `prefer`, TLS that fails is done without, as it is in libpq.
    pub async fn connect(&self) -> Result<(PgConnection, PgConnectOptions), sqlx::Error> {
        let options = self.options()?;
        match options.connect().await {
            Err(error) if matches!(self.mode, PgSslMode::Prefer) && error.to_string().contains(BAD_CERTIFICATE) => {
                let options = options.ssl_mode(PgSslMode::Disable);
                let both = |refusal| sqlx::Error::Tls(format!("{error}; and without TLS: {refusal}").into());
                let connection = options.connect().await.map_err(both)?;
                static WARNING: Once = Once::new();
                WARNING.call_once(
                    || tracing::warn!(%error, "the database is reached WITHOUT encryption; {HOW_TO_CERTIFY}"),
                );
                Ok((connection, options))
            }
            outcome => Ok((outcome?, options)),
        }
    }

    /// Made anew for each connection, because options keep the certificates that they first read.
    fn options(&self) -> Result<PgConnectOptions, sqlx::Error> {
        // Poolers refuse this start-up parameter, and no column holds a float.
        let options = PgConnectOptions::from_url(&self.url)?.extra_float_digits(None);
        let options = options.ssl_mode(self.mode).disable_statement_logging();
        Ok(match &self.root_certificate {
            Some(path) if !is_inline(path) => options.ssl_root_cert(path),
            inline => options.ssl_root_cert_from_pem(inline.clone().unwrap_or_default().into_bytes()),
        })
    }
}

/// Every part of the URL as a named parameter. Any part may be left out, and the last of each name stands.
fn parameters(text: &str) -> anyhow::Result<Vec<(String, String)>> {
    let invalid = "--database is not a valid URL; percent-encode a password's punctuation";
    let rest = text.split_once("://").context(invalid)?.1;
    let login_end = rest.split('/').next().and_then(|authority| authority.rfind('@'));
    let is_in_query = |end: &usize| rest[..*end].split_once('?').is_some_and(|(_, query)| query.contains('='));
    let (login, rest) =
        login_end.filter(|end| !is_in_query(end)).map_or(("", rest), |end| (&rest[..end], &rest[end + 1..]));
    let ((user, password), (place, query)) = (halves(login, ':'), halves(rest, '?'));
    let (address, database) = halves(place, '/');
    ensure!(!address.contains(','), ONE_HOST);
    let (host, port) = match address.strip_prefix('[') {
        Some(rest) => rest.split_once(']').map(|(host, port)| (host, port.trim_start_matches(':'))).context(invalid)?,
        None => halves(address, ':'),
    };
    let parts = [("user", user), ("password", password), ("host", host), ("port", port), ("dbname", database)];
    let mut given: Vec<(String, String)> = Vec::new();
    for (name, value) in
        parts.into_iter().chain(query.split('&').filter(|pair| !pair.is_empty()).map(|pair| halves(pair, '=')))
    {
        // A plus is a plus. Only after an option's -c can it be nothing but the space that a form writes so.
        let value = if name == "options" && value.starts_with("-c+") { &value.replace('+', " ") } else { value };
        let [name, value] =
            [name, value].map(|text| percent_decode_str(text).decode_utf8().map(String::from).ok().context(invalid));
        let (name, value) = (name?, value?);
        given.retain(|(earlier, _)| *earlier != name);
        let is_left_out = value.is_empty() && parts.iter().any(|(part, _)| *part == name);
        given.extend((!is_left_out).then_some((name, value)));
    }
    Ok(given)
}

fn halves(text: &str, joint: char) -> (&str, &str) {
    text.split_once(joint).unwrap_or((text, ""))
}

fn is_inline(certificate: &str) -> bool {
    certificate.trim_start().starts_with("-----BEGIN")
}
