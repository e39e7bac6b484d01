//! A PostgreSQL URL, read as libpq reads it. Each parameter is honoured, or refused by name.
//!
//! No message holds a value from the URL, since any may be a secret.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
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
        let authority = text.split(['/', '?']).nth(2).unwrap_or("");
        ensure!(!authority.rsplit('@').next().is_some_and(|hosts| hosts.contains(',')), ONE_HOST);
        let mut url =
            Url::parse(text).context("--database is not a valid URL; percent-encode a password's punctuation")?;
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let mut given: Vec<(String, String)> = url.query_pairs().into_owned().collect();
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
        url.query_pairs_mut().clear().extend_pairs(kept);

        let asked = PgConnectOptions::from_url(&url)
            .context("--database: sslmode (or PGSSLMODE), port or hostaddr is not valid")?
            .get_ssl_mode();
        let is_mode_given = has(&given, &["sslmode", "ssl-mode"]);
        let mode = match (root_certificate.as_deref(), asked) {
            (Some(SYSTEM_ROOTS), mode) if is_mode_given && !matches!(mode, PgSslMode::VerifyFull) => {
                bail!("--database: sslrootcert=system needs sslmode=verify-full")
            }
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

    pub fn names_its_authority(&self) -> bool {
        self.root_certificate.is_some()
    }

    /// Made anew for each connection, because options keep the certificates that they first read.
    pub fn options(&self) -> Result<PgConnectOptions, sqlx::Error> {
        // Poolers refuse this start-up parameter, and no column holds a float.
        let options = PgConnectOptions::from_url(&self.url)?.extra_float_digits(None);
        let options = options.ssl_mode(self.mode).disable_statement_logging();
        Ok(match &self.root_certificate {
            Some(path) if !is_inline(path) => options.ssl_root_cert(path),
            inline => options.ssl_root_cert_from_pem(inline.clone().unwrap_or_default().into_bytes()),
        })
    }
}

fn is_inline(certificate: &str) -> bool {
    certificate.trim_start().starts_with("-----BEGIN")
}
