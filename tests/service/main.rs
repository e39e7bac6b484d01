//! The binary, through real sockets and pipes.
#![cfg(all(feature = "server", unix))]

mod access;
mod bodies;
mod campaigns;
mod command_line;
mod infrastructure;
mod jobs;
mod limits;
mod pages;
mod plans;
mod replicas;
mod request_ids;
mod serving;
mod strains;
#[path = "../support/mod.rs"]
mod support;
mod tenants;
mod upgrade;
mod urls;
