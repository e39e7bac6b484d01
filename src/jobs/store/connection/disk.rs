//! Keeps room on SQLite's volume. Even a delete must be written to the log, so a full volume would never recover.
//!
//! New bodies are refused while a margin is still free. Against other programs that fill the volume, a *ballast* file
//! holds as much again, and is dropped when the volume runs out.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::jobs::store::sql::rows::row;

/// The margin, or this part of a small volume. The log takes up to a third of it.
const MARGIN: u64 = 12 << 20;
const PARTS_OF_SMALL_VOLUME: u64 = 8;
const PAGE: u64 = 4096;

#[derive(Clone)]
pub(in crate::jobs::store) struct Disk {
    database: PathBuf,
    ballast: PathBuf,
    margin: u64,
}

/// The bytes of bodies that a transaction may still add. `None` where not even a small one fits.
#[derive(Clone, Copy)]
pub(in crate::jobs::store) struct Room {
    pub for_requests: Option<u64>,
    /// More, so that accepted jobs can end.
    pub for_results: Option<u64>,
}

impl Room {
    pub const AMPLE: Self = Self { for_requests: Some(u64::MAX), for_results: Some(u64::MAX) };

    /// Each says whether the body fits, and counts it if so.
    pub fn take_for_request(&mut self, bytes: usize) -> bool {
        self.take(self.for_requests, bytes as u64)
    }

    pub fn take_for_result(&mut self, bytes: usize) -> bool {
        self.take(self.for_results, bytes as u64)
    }

    fn take(&mut self, room: Option<u64>, bytes: u64) -> bool {
        let fits = room >= Some(bytes);
        if fits {
            [self.for_requests, self.for_results] =
                [self.for_requests, self.for_results].map(|room| room?.checked_sub(bytes));
        }
        fits
    }
}

row! {
    pub(super) struct Pages {
        total: i64,
        reusable: i64,
    }
}

impl Disk {
    pub fn under(database: &Path) -> Self {
        let mut ballast = database.as_os_str().to_owned();
        ballast.push("-reserve");
        let margin = space(database).map_or(MARGIN, |(_, total)| MARGIN.min(total / PARTS_OF_SMALL_VOLUME));
        Self { database: database.to_owned(), ballast: ballast.into(), margin }
    }

    /// The log is folded into the file once it has this many pages.
    pub fn log_pages(&self) -> u64 {
        (self.margin / 3 / PAGE).max(1)
    }

    fn available(&self) -> u64 {
        space(&self.database).map_or(u64::MAX, |(available, _)| available)
    }

    pub fn drop_ballast_if_full(&self) {
        if self.available() < self.margin / 8 && std::fs::remove_file(&self.ballast).is_ok() {
            tracing::warn!("the database's disk is full, so its reserve was released");
        }
    }

    /// Blocks.
    pub fn restore_ballast(&self) {
        let is_whole = self.ballast.metadata().is_ok_and(|file| file.len() >= self.margin);
        if !is_whole && self.available() > 3 * self.margin {
            let write = |mut file| io::copy(&mut io::repeat(0xA5).take(self.margin), &mut file);
            if let Err(error) = std::fs::File::create(&self.ballast).and_then(write) {
                tracing::debug!(%error, "cannot set disk space aside");
            }
        }
    }

    /// Whether `wanted` bytes leave so much free that the pages need not be counted.
    pub fn is_ample_for(&self, wanted: usize) -> bool {
        let log =
            self.database.with_file_name(format!("{}-wal", self.database.file_name().unwrap_or_default().display()));
        self.available() / 2 > self.margin + wanted as u64 + size_of_file(&log)
    }

    /// A body takes its size in the log, and again in the file unless freed pages can hold it.
    pub(super) fn room(&self, Pages { total, reusable }: Pages) -> Room {
        // Pages that are only in the log so far will need room in the file.
        let spare = self.available().saturating_sub((total as u64).saturating_sub(size_of_file(&self.database)));
        let keeping =
            |margin: u64| Some(spare.checked_sub(margin / 4)?.min((spare + reusable as u64).checked_sub(margin)? / 2));
        Room { for_requests: keeping(self.margin), for_results: keeping(self.margin * 3 / 4) }
    }
}

fn size_of_file(path: &Path) -> u64 {
    path.metadata().map_or(0, |file| file.len())
}

/// The available and the total bytes of the volume that holds `file`.
#[cfg(unix)]
fn space(file: &Path) -> Option<(u64, u64)> {
    let volume = rustix::fs::statvfs(file.parent()?).ok().filter(|volume| volume.f_blocks > 0)?;
    Some((volume.f_bavail.saturating_mul(volume.f_frsize), volume.f_blocks.saturating_mul(volume.f_frsize)))
}

#[cfg(not(unix))]
fn space(_: &Path) -> Option<(u64, u64)> {
    None
}
