//! The log reader. `VARALLOC_TEST_FUZZ_CASES` lengthens the fuzz run.

mod bids;
mod counts;
mod exports;
#[cfg(feature = "packed-logs")]
mod packed;
mod random;
mod support;
