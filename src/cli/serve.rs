//! Starts the service, and shuts it down in order.

use std::io::{IsTerminal, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::settings::{LogFormat, Settings};
use crate::bidlog::MOST_PERIODS;
use crate::campaigns::{Campaigns, Planner, ShareCache, keep_requeueing};
use crate::http::{self, AllowedHosts, Connections, Keys, ReplyRoom, Routes, Service};
use crate::jobs::{CampaignLimits, QueueLimits, Replica, Store, Workers, solver_pool, start_dispatcher, start_janitor};
use crate::model::Limits;

/// How long readiness shows as down before the listener closes, even with no job running.
const LEAST_DRAIN: Duration = Duration::from_millis(300);

pub(super) fn run(settings: &Settings) -> anyhow::Result<()> {
    let keys =
        Keys::parse(settings.api_keys.as_deref().unwrap_or(""), settings.read_only_api_keys.as_deref().unwrap_or(""))?;
    ensure!(
        settings.listen.ip().to_canonical().is_loopback() || !keys.is_empty() || settings.allow_anonymous,
        "{} is open to other machines; set VARALLOC_API_KEYS, or pass --allow-anonymous",
        settings.listen
    );
    let hosts = AllowedHosts::parse(settings.allowed_hosts.as_deref().unwrap_or(""))?;
    start_logging(settings)?;
    if let Some(folder) = &settings.scratch_folder {
        ensure!(folder.read_dir()?.next().is_none(), "--scratch-folder must be empty, since it is removed at the end");
    }
    let runtime = tokio::runtime::Builder::new_multi_thread().max_blocking_threads(16).enable_all().build()?;
    let outcome = runtime.block_on(serve(settings, keys, hosts));
    // A parse in progress must not hold up the exit.
    runtime.shutdown_background();
    settings.scratch_folder.iter().for_each(|folder| _ = std::fs::remove_dir_all(folder));
    outcome
}

fn start_logging(settings: &Settings) -> anyhow::Result<()> {
    let filter = tracing_subscriber::EnvFilter::try_new(&settings.log).context("--log is not a level or a filter")?;
    let is_terminal = std::io::stderr().is_terminal();
    let logger =
        tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).log_internal_errors(false);
    if settings.log_format == LogFormat::Text || settings.log_format == LogFormat::Auto && is_terminal {
        logger.with_ansi(is_terminal).with_target(false).init();
    } else {
        logger.json().flatten_event(true).with_span_list(false).init();
    }
    std::panic::set_hook(Box::new(|panic| tracing::error!(%panic, "panic")));
    Ok(())
}

/// Gives the service's URL, and the task that ends with the last connection.
async fn open_port(
    settings: &Settings,
    routes: Routes,
    closing: CancellationToken,
) -> anyhow::Result<(String, JoinHandle<()>)> {
    let listener = TcpListener::bind(settings.listen).await;
    let listener = listener
        .with_context(|| format!("cannot listen on {}; choose another address with --listen", settings.listen))?;
    let most = http::connection_limit(settings.max_connections);
    if most < settings.max_connections {
        warn!(
            max_connections = most,
            "the limit on open files leaves room for fewer connections than asked; raise ulimit -n"
        );
    }
    let limits = Connections { most, keep_alive: Duration::from_secs_f64(settings.keep_alive_seconds) };
    Ok((format!("http://{}", listener.local_addr()?), tokio::spawn(http::listen(listener, routes, limits, closing))))
}

async fn serve(settings: &Settings, keys: Keys, hosts: AllowedHosts) -> anyhow::Result<()> {
    let (signal, input_ended) = (stop_signal()?, CancellationToken::new());
    if settings.stop_at_end_of_input {
        let input_ended = input_ended.clone();
        std::thread::spawn(move || {
            _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            input_ended.cancel();
        });
    }
    let mut stop_requested = std::pin::pin!(input_ended.run_until_cancelled(signal));
    let metrics = http::install_metrics()?;
    // The port opens first, so that a slow migration does not get the process killed.
    let (routes, closing) = (Routes::default(), CancellationToken::new());
    let (url, connections) = open_port(settings, routes.clone(), closing.clone()).await?;
    info!(url, "opening the database");
    let queue_limits = QueueLimits {
        jobs: settings.max_queued as u64,
        bytes: settings.max_queued_bytes,
        stored_bytes: settings.max_stored_bytes,
    };
    let store = tokio::select! {
        store = Store::open(&settings.database.database, queue_limits) => store?,
        _ = &mut stop_requested => return Ok(()),
    };

    let replica = Replica::new(store.clone(), Duration::from_secs_f64(settings.lease_seconds));
    if settings.workers > 0 {
        let planner = Arc::new(Planner { replica: replica.clone(), runtime: tokio::runtime::Handle::current() });
        start_dispatcher(
            &replica,
            Workers::new(
                settings.workers,
                settings.threads,
                settings.max_solve_seconds,
                crate::solve_with,
                Some(planner),
            )?,
        );
    }
    start_janitor(&replica, Duration::from_secs_f64(settings.retention_seconds));
    let shares = Arc::new(ShareCache::new(store.clone()));
    replica.until_draining(keep_requeueing(replica.clone(), shares.clone()));
    let limits = Limits {
        variables: settings.max_variables,
        memberships: settings.max_memberships,
        unpacked_bytes: settings.max_body_bytes as u64,
    };
    let campaign_limits = CampaignLimits {
        campaigns: settings.max_campaigns,
        cells: settings.max_campaign_cells,
        periods: MOST_PERIODS as u64,
    };
    let places = |count: usize| Arc::new(Semaphore::new(count));
    let service = Service {
        store: store.clone(),
        signals: replica.signals.clone(),
        keys,
        metrics,
        draining: replica.draining.clone(),
        limits,
        campaigns: Campaigns::new(store.clone(), replica.signals.clone(), campaign_limits, limits),
        shares,
        max_body_bytes: settings.max_body_bytes,
        max_solve_seconds: settings.max_solve_seconds,
        upload_timeout: Duration::from_secs_f64(settings.upload_timeout_seconds),
        body_room: places(settings.max_upload_bytes.max(settings.max_body_bytes).div_ceil(1024)),
        reply_room: ReplyRoom::new(settings.max_reply_bytes),
        parsers: places(2),
        large_computations: places(1),
        waiters: places(settings.max_waiters),
        evaluations: places(settings.max_evaluations),
        evaluation_pool: solver_pool(settings.threads)?,
    };
    let needs_api_key = !service.keys.is_empty();
    routes.open(http::router(service, hosts));
    info!(url, workers = settings.workers, needs_api_key, "listening");
    if settings.scratch_folder.is_some() {
        _ = writeln!(std::io::stdout(), "{url}");
    }

    stop_requested.await;
    info!("shutting down");
    let (started, grace) = (Instant::now(), Duration::from_secs_f64(settings.grace_seconds));
    let hurry = replica.hand_back.clone();
    let again = stop_signal()?;
    tokio::spawn(async move {
        again.await;
        hurry.cancel();
    });
    // Half the grace for jobs to finish, then time to hand the rest back, then to close connections.
    if timeout_at(started + grace.mul_f64(0.8), replica.drain(grace / 2)).await.is_err() {
        warn!("some jobs could not be handed back; they restart when their leases expire");
    }
    tokio::time::sleep_until(started + LEAST_DRAIN.min(grace / 2)).await;
    closing.cancel();
    _ = timeout_at(started + grace.mul_f64(0.85), connections).await;
    _ = timeout_at(started + grace.mul_f64(0.9), store.close()).await;
    Ok(())
}

/// Ends at the next SIGINT or SIGTERM. The handlers are in place when this returns.
#[cfg(unix)]
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}
