//! Commands that work on the database, without serving.

use std::path::Path;
use std::process::Command;

use anyhow::Context;

use crate::jobs::{QueueLimits, Store, environment_for};

/// Starts the program afresh if the URL needs other variables, since a running program cannot safely change its own.
pub(super) fn settle_environment(url: &str) -> anyhow::Result<()> {
    let mut changes = environment_for(url);
    changes.retain(|(name, value)| std::env::var_os(name).as_deref() != value.map(AsRef::as_ref));
    if changes.is_empty() {
        return Ok(());
    }
    let mut program = Command::new(std::env::current_exe().context("cannot find this program, to start it afresh")?);
    program.args(std::env::args_os().skip(1));
    for (name, value) in changes {
        match value {
            Some(value) => program.env(name, value),
            None => program.env_remove(name),
        };
    }
    #[cfg(unix)]
    return Err(std::os::unix::process::CommandExt::exec(&mut program)).context("cannot start this program afresh");
    #[cfg(not(unix))]
    std::process::exit(program.status()?.code().unwrap_or(1))
}

pub(super) fn migrate(url: &str) -> anyhow::Result<()> {
    let warnings = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).with_writer(std::io::stderr);
    warnings.without_time().with_target(false).with_ansi(false).init();
    block_on(async {
        Store::open(url, QueueLimits { jobs: 0, bytes: 0, stored_bytes: None }).await?.close().await;
        eprintln!("the schema is up to date");
        Ok(())
    })
}

pub(super) fn back_up(url: &str, copy: &Path) -> anyhow::Result<()> {
    block_on(crate::jobs::back_up(url, copy))
}

fn block_on(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}
