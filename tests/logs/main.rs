//! The log reader. `VARALLOC_TEST_FUZZ_CASES` lengthens the fuzz run.

mod bids;
mod counts;
mod dates;
mod exports;
mod mishaps;
mod money;
#[cfg(feature = "packed-logs")]
mod packed;
mod platforms;
mod random;
mod support;
mod time;
