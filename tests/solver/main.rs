//! The library, through its public items.

mod algorithms;
mod bounds;
mod correlated;
mod examples;
mod figures;
mod independent;
mod input;
mod learning;
mod outputs;
mod search;
mod serving;
mod serving_edges;
mod simulation;
mod stopping;
mod support;
mod theorems;
