//! The library, through its public items.

mod algorithms;
mod bounds;
mod correlated;
mod independent;
mod input;
mod search;
mod stopping;
mod support;
mod theorems;
