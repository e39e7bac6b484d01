//! The service's settings. Flags beat `VARALLOC_*` variables, which beat the file.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use clap::{Args, Command, ValueEnum};

use crate::model::excerpt;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum LogFormat {
    /// Text on a terminal, else JSON
    Auto,
    Json,
    Text,
}

#[derive(Args)]
pub(super) struct ConfigFile {
    /// A TOML file of the service's settings, with underscores for dashes
    #[arg(long, env = "VARALLOC_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct DatabaseSetting {
    /// sqlite://PATH, or postgres://... for replicas that share a queue
    #[arg(
        long,
        env = "VARALLOC_DATABASE",
        value_name = "URL",
        default_value = "sqlite://varalloc.db",
        hide_env_values = true
    )]
    pub database: String,
}

#[derive(Args)]
pub(super) struct Settings {
    #[command(flatten)]
    pub file: ConfigFile,
    /// The address and port to listen on
    #[arg(long, env = "VARALLOC_LISTEN", value_name = "ADDRESS", default_value = "127.0.0.1:8080", value_parser = address)]
    pub listen: SocketAddr,
    #[command(flatten)]
    pub database: DatabaseSetting,
    /// tenant:key pairs, separated by commas. Prefer the variable or the file: a flag shows in `ps`
    #[arg(long, env = "VARALLOC_API_KEYS", value_name = "LIST", hide_env_values = true)]
    pub api_keys: Option<String>,
    /// More tenant:key pairs, whose keys can only read, as an ad server needs
    #[arg(long, env = "VARALLOC_READ_ONLY_API_KEYS", value_name = "LIST", hide_env_values = true)]
    pub read_only_api_keys: Option<String>,
    /// Listen beyond loopback without API keys
    #[arg(long, env = "VARALLOC_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new())]
    pub allow_anonymous: bool,
    /// Serve only these host names, separated by commas; all by default. The probes answer under any
    #[arg(long, env = "VARALLOC_ALLOWED_HOSTS", value_name = "LIST")]
    pub allowed_hosts: Option<String>,

    /// Jobs solved at once; 0 makes a replica that only answers requests
    #[arg(long, env = "VARALLOC_WORKERS", value_name = "N", default_value_t = 4, value_parser = whole(0, 1024))]
    pub workers: usize,
    /// Threads for each job; 0 is one for each core
    #[arg(long, env = "VARALLOC_THREADS", value_name = "N", default_value_t = 0, value_parser = whole(0, 1024))]
    pub threads: usize,
    /// How long a silent worker keeps its job
    #[arg(long, env = "VARALLOC_LEASE_SECONDS", value_name = "N", default_value_t = 15.0, value_parser = seconds_from(0.5))]
    pub lease_seconds: f64,
    /// The most time from SIGTERM to the exit
    #[arg(long, env = "VARALLOC_GRACE_SECONDS", value_name = "N", default_value_t = 20.0, value_parser = seconds_from(0.5))]
    pub grace_seconds: f64,
    /// How long ended jobs are kept
    #[arg(long, env = "VARALLOC_RETENTION_SECONDS", value_name = "N", default_value_t = 604_800.0, value_parser = seconds_from(1.0))]
    pub retention_seconds: f64,

    /// Queued jobs, over all replicas
    #[arg(long, env = "VARALLOC_MAX_QUEUED", value_name = "N", default_value_t = 10_000, value_parser = whole(1, 1 << 31))]
    pub max_queued: usize,
    /// Size of the queued requests, over all replicas
    #[arg(long, env = "VARALLOC_MAX_QUEUED_BYTES", value_name = "N", default_value_t = 4 << 30, value_parser = clap::value_parser!(u64).range(1..))]
    pub max_queued_bytes: u64,
    /// Size of the stored requests and results, past which submits are refused; no limit by default
    #[arg(long, env = "VARALLOC_MAX_STORED_BYTES", value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub max_stored_bytes: Option<u64>,
    /// Size of the large replies in memory at once
    #[arg(long, env = "VARALLOC_MAX_REPLY_BYTES", value_name = "N", default_value_t = 256 << 20, value_parser = whole(1, 1 << 40))]
    pub max_reply_bytes: usize,
    /// Size of one body, after decompression
    #[arg(long, env = "VARALLOC_MAX_BODY_BYTES", value_name = "N", default_value_t = 256 << 20, value_parser = whole(1, 1_000_000_000))]
    pub max_body_bytes: usize,
    /// Size of the bodies in memory at once; never less than one body
    #[arg(long, env = "VARALLOC_MAX_UPLOAD_BYTES", value_name = "N", default_value_t = 384 << 20, value_parser = whole(1, 1 << 40))]
    pub max_upload_bytes: usize,
    /// Time for a body to arrive
    #[arg(long, env = "VARALLOC_UPLOAD_TIMEOUT_SECONDS", value_name = "N", default_value_t = 30.0, value_parser = seconds_from(0.1))]
    pub upload_timeout_seconds: f64,
    /// How long an idle connection is kept; make it longer than the load balancer's
    #[arg(long, env = "VARALLOC_KEEP_ALIVE_SECONDS", value_name = "N", default_value_t = 75.0, value_parser = seconds_from(0.1))]
    pub keep_alive_seconds: f64,
    /// Variables in an instance
    #[arg(long, env = "VARALLOC_MAX_VARIABLES", value_name = "N", default_value_t = 2_000_000, value_parser = whole(1, 1 << 31))]
    pub max_variables: usize,
    /// Members summed over an instance's sets
    #[arg(long, env = "VARALLOC_MAX_MEMBERSHIPS", value_name = "N", default_value_t = 10_000_000, value_parser = whole(1, 1 << 31))]
    pub max_memberships: usize,
    /// Campaigns of one tenant
    #[arg(long, env = "VARALLOC_MAX_CAMPAIGNS", value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..))]
    pub max_campaigns: u64,
    /// Cells in one campaign, each of which is one membership's counts in one period
    #[arg(long, env = "VARALLOC_MAX_CAMPAIGN_CELLS", value_name = "N", default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    pub max_campaign_cells: u64,
    /// The longest time limit that a job may ask for
    #[arg(long, env = "VARALLOC_MAX_SOLVE_SECONDS", value_name = "N", default_value_t = 3600.0, value_parser = seconds_from(0.001))]
    pub max_solve_seconds: f64,
    /// Evaluations in progress
    #[arg(long, env = "VARALLOC_MAX_EVALUATIONS", value_name = "N", default_value_t = 32, value_parser = whole(1, 1 << 20))]
    pub max_evaluations: usize,
    /// Open waits and event streams
    #[arg(long, env = "VARALLOC_MAX_WAITERS", value_name = "N", default_value_t = 512, value_parser = whole(1, 1 << 20))]
    pub max_waiters: usize,
    /// Open connections; more wait in the kernel's backlog
    #[arg(long, env = "VARALLOC_MAX_CONNECTIONS", value_name = "N", default_value_t = 4096, value_parser = whole(1, 1 << 20))]
    pub max_connections: usize,

    /// A level, or a filter such as warn,varalloc=debug
    #[arg(long, env = "VARALLOC_LOG", value_name = "FILTER", default_value = "info")]
    pub log: String,
    /// How log lines are written to standard error
    #[arg(long, env = "VARALLOC_LOG_FORMAT", value_name = "FORMAT", default_value = "auto")]
    pub log_format: LogFormat,
    /// Shut down when standard input closes, as it does when the program that started the service dies
    #[arg(long, hide = true)]
    pub stop_at_end_of_input: bool,
    /// For a program that starts the service: print the URL once it is ready, and remove this empty folder at the end
    #[arg(long, hide = true)]
    pub scratch_folder: Option<PathBuf>,
}

fn whole(least: u64, most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=most)
}

fn seconds_from(least: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        text.parse()
            .ok()
            .filter(|seconds| (least..=1e10).contains(seconds))
            .ok_or(format!("give seconds, from {least} to 1e10"))
    }
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.to_socket_addrs()
        .ok()
        .and_then(|mut found| found.next())
        .ok_or("give an address and a port, as in 127.0.0.1:8080")
}

/// The file's settings, as the text that their flags would take.
pub(super) fn read_file(path: &Path) -> anyhow::Result<Vec<(String, String)>> {
    let name = path.display();
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
    let text = crate::model::decode_unicode(&bytes).and_then(|text| String::from_utf8(text.into_owned()).ok());
    let text = text.with_context(|| format!("{name} is not text; save it as UTF-8"))?;
    let table = text.parse::<toml::Table>().map_err(|error| {
        // The parser's own display quotes the line, which may hold a key.
        let line =
            error.span().map_or(1, |span| 1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count());
        anyhow::anyhow!("{name}, line {line}: {}", error.message())
    })?;
    let mut values = Vec::new();
    for (key, value) in table {
        let flags = Settings::augment_args(Command::new("serve")).mut_args(|flag| flag.env(None));
        if key == "config" || flags.get_arguments().all(|flag| flag.get_id() != &key) {
            bail!("{name}: there is no setting \"{}\"; `varalloc serve --help` lists them", excerpt(&key, 60));
        }
        let as_text = |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let value = value
            .as_array()
            .map_or_else(|| as_text(&value), |items| items.iter().map(as_text).collect::<Vec<_>>().join(","));
        let is_valid = match &*key {
            "allow_anonymous" => value == "true" || value == "false",
            _ => {
                flags.try_get_matches_from(["serve".to_owned(), format!("--{}={value}", key.replace('_', "-"))]).is_ok()
            }
        };
        if !is_valid {
            bail!("{name}: {key} cannot be {}; see `varalloc serve --help`", excerpt(&value, 60));
        }
        values.push((key, value));
    }
    Ok(values)
}

/// `health` takes every flag of `serve`, so that one command line suits both, but shows only those that it uses.
pub(super) fn only_address(flag: clap::Arg) -> clap::Arg {
    let is_used = matches!(flag.get_id().as_str(), "config" | "listen");
    flag.hide(!is_used)
}

/// As defaults, the file's values rank below variables and flags.
pub(super) fn with_defaults(command: Command, values: Vec<(String, String)>) -> Command {
    command.mut_args(|flag| match values.iter().find(|(key, _)| flag.get_id() == key) {
        Some((_, value)) => flag.default_value(value),
        None => flag,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sample_file_shows_every_setting_with_its_default() {
        let sample = include_str!("../../config/varalloc.toml");
        for flag in Settings::augment_args(Command::new("serve"))
            .get_arguments()
            .filter(|flag| !["config", "scratch_folder"].contains(&flag.get_id().as_str()))
        {
            let start = format!("# {} = ", flag.get_id());
            let shown = sample
                .lines()
                .find_map(|line| line.strip_prefix(&start))
                .unwrap_or_else(|| panic!("{start} is missing"));
            if let [default] = flag.get_default_values() {
                assert_eq!(shown.trim_matches('"'), default.to_str().unwrap(), "{start}");
            }
        }
    }
}
