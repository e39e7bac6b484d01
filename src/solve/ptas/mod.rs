//! The paper's Algorithms 1 and 2: the best point of a grid over one set, scaled up to spend the budget.
//!
//! Both visit supports of one variable first, then two, and so on, so that a grid too large to finish still ends
//! with a fair point.

mod correlated;
mod grid;
mod independent;
#[cfg(test)]
mod tests;

pub(super) use correlated::best_matrix;
pub(super) use grid::Grid;
pub(super) use independent::GridSearch;
