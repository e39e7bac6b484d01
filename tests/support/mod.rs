//! What the service's tests and benchmarks share.
#![allow(dead_code, unused_imports, unused_macros, reason = "each program uses a part")]

mod app;
mod database;
mod link;
mod packing;

pub use app::*;
pub use database::Database;
pub(crate) use database::on_each_database;
pub use link::Link;
pub use packing::*;
