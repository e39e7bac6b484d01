//! The file that a `sqlite://` URL names.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};

/// How long SQLite waits for another process's lock, which may be held for a large body.
pub(super) const LOCK_PATIENCE: Duration = Duration::from_secs(5);

/// The file, and whether it may be created.
pub(super) fn sqlite_file(url: &str) -> anyhow::Result<(PathBuf, bool)> {
    let Some(rest) = url.strip_prefix("sqlite:") else { bail!("--database must start with sqlite:// or postgres://") };
    let rest = rest.strip_prefix("//").unwrap_or(rest);
    // Releases up to 0.2 took the text for the file's name, and their jobs must stay in reach.
    let verbatim = Path::new(rest.strip_suffix("?mode=rwc").unwrap_or(rest));
    if verbatim.is_file() {
        return Ok((std::path::absolute(verbatim)?, true));
    }
    let ((path, query), mut may_create) = (rest.split_once('?').unwrap_or((rest, "")), true);
    let needs_file = "--database needs a file, as in sqlite://varalloc.db: jobs must outlive the process";
    ensure!(!path.is_empty() && !path.starts_with(":memory:"), needs_file);
    for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
        match (&*name, &*value) {
            ("mode", "rwc" | "rw") => may_create = value == "rwc",
            ("mode", "memory") => bail!("mode=memory is not supported; {needs_file}"),
            ("cache", "private") | ("immutable", "false" | "0") => {}
            _ => bail!("--database: the parameter {name} is not supported as given; SQLite takes mode=rwc or mode=rw"),
        }
    }
    let path = percent_encoding::percent_decode_str(path).decode_utf8().context("--database: the path is not UTF-8")?;
    Ok((std::path::absolute(&*path)?, may_create))
}
