//! Crashes, pauses, locks and outages. Apart from the other tests, because these may restart PostgreSQL.
//!
//! `VARALLOC_TEST_FAULT_JOBS` sets the number of jobs. `VARALLOC_TEST_POSTGRES_CONTROL` is a shell command to which
//! `stop` or `start` is appended; without it PostgreSQL stays up.
#![cfg(all(feature = "server", target_os = "linux"))]

mod campaigns;
mod jobs;
#[path = "../support/mod.rs"]
mod support;

use std::sync::{Mutex, MutexGuard, PoisonError};

use support::Database;

/// The faults of one test would reach the others.
fn alone() -> MutexGuard<'static, ()> {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `during` with PostgreSQL down, if this run may stop it.
fn outage(database: &Database, during: impl FnOnce()) {
    let Some(control) =
        std::env::var("VARALLOC_TEST_POSTGRES_CONTROL").ok().filter(|_| database.url.starts_with("postgres"))
    else {
        return;
    };
    let order = |verb| {
        assert!(std::process::Command::new("sh").args(["-c", &format!("{control} {verb}")]).status().unwrap().success())
    };
    order("stop");
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(during));
    order("start");
    outcome.unwrap();
}
