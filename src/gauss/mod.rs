//! Gaussian numerics: vector kernels, quadrature and sampling for one set's maximum, and Sobol points.

mod even;
mod level;
mod maximum;
mod member;
mod normal;
mod pairs;
mod panels;
mod quadrature;
mod sampled;
mod sketch;
mod sobol;
mod tabulate;
mod tails;
#[cfg(test)]
pub(crate) mod tests;
mod winners;

#[cfg(test)]
pub(crate) use level::at_every_level;
pub(crate) use level::vector_level;
pub(crate) use maximum::{LEAST_SD, Maxima, Pass};
pub(crate) use member::{Derivative, larger, smaller};
pub(crate) use normal::{DENSITY_AT_ZERO, bell, excess, scalar_tail, single_tail, tail, upper_tail};
pub(crate) use panels::QuadratureRule;
pub(crate) use quadrature::legendre;
pub(crate) use sampled::{Loading, REPLICATES, Report, SAMPLES_PER_GROUP, SampledMaxima, Sampling, VECTORS_PER_GROUP};
pub(crate) use sketch::Sketch;
pub(crate) use sobol::Normals;
pub(crate) use tabulate::{Choices, Fineness, pair_lift, tabulate};
pub(crate) use winners::{BLOCK, Block, Contender, Race, Winners};
