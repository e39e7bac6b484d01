//! One file for each group of routes.

pub(super) mod campaigns;
pub(super) mod compute;
pub(super) mod events;
pub(super) mod jobs;
pub(super) mod plan;
pub(super) mod probes;
pub(super) mod submit;
mod waiting;
