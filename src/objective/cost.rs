//! What an sd costs.
//!
//! A *point* holds the square root of each variable's spend, so that under every cost the budget is a ball. A cost
//! says which sd that spend buys. The sd is concave and increasing in it.

use std::borrow::Cow;

use crate::gauss::smaller;

#[derive(Default)]
pub(crate) enum Cost {
    /// Variance has a fixed price, so in the graph's units the sd is the point itself.
    #[default]
    Quadratic,
    /// Observations have a fixed price, and each buys less than the last: `sd^2 = spend / (1 + saturation * spend)`.
    /// A variable's saturation is the observations that the whole budget buys it, over its evidence.
    Learning { saturations: Vec<f64> },
}

/// From the first guess, this many steps reach a best response to rounding.
const NEWTON_STEPS: usize = 4;

/// The share of the budget that one coordinate of a point takes.
#[inline(always)]
pub(crate) fn spend(coordinate: f64) -> f64 {
    coordinate * coordinate
}

#[inline(always)]
fn learnt(saturation: f64, coordinate: f64) -> f64 {
    coordinate / (1.0 + saturation * spend(coordinate)).sqrt()
}

impl Cost {
    #[inline(always)]
    pub fn sd(&self, variable: usize, coordinate: f64) -> f64 {
        match self {
            Self::Quadratic => coordinate,
            Self::Learning { saturations } => learnt(saturations[variable], coordinate),
        }
    }

    /// The sd's derivative by the coordinate.
    #[inline(always)]
    pub fn sd_slope(&self, variable: usize, coordinate: f64) -> f64 {
        let growth = 1.0 + self.saturation(variable) * spend(coordinate);
        1.0 / (growth * growth.sqrt())
    }

    pub fn saturation(&self, variable: usize) -> f64 {
        match self {
            Self::Quadratic => 0.0,
            Self::Learning { saturations } => saturations[variable],
        }
    }

    pub fn sds<'a>(&self, point: &'a [f64]) -> Cow<'a, [f64]> {
        match self {
            Self::Quadratic => Cow::Borrowed(point),
            Self::Learning { saturations } => {
                point.iter().zip(saturations).map(|(&coordinate, &saturation)| learnt(saturation, coordinate)).collect()
            }
        }
    }

    /// Half of what one more unit of sd would cost at `coordinate`. It inverts [`Self::best_response`].
    #[inline(always)]
    pub fn marginal(&self, variable: usize, coordinate: f64) -> f64 {
        match self {
            Self::Quadratic => coordinate,
            Self::Learning { saturations } => {
                let growth = 1.0 + saturations[variable] * spend(coordinate);
                coordinate * growth * growth.sqrt()
            }
        }
    }

    /// The coordinate that maximises `slope * sd - price * spend`, given `ratio = slope / (2 * price)`.
    #[inline(always)]
    pub fn best_response(&self, variable: usize, ratio: f64) -> f64 {
        self.best_responses(variable, [ratio])[0]
    }

    /// Several side by side take little longer than one, whose divisions wait on each other.
    #[inline(always)]
    pub fn best_responses<const N: usize>(&self, variable: usize, ratios: [f64; N]) -> [f64; N] {
        let Self::Learning { saturations } = self else { return ratios };
        let saturation = saturations[variable];
        let targets = ratios.map(|ratio| smaller(saturation * ratio * ratio, LARGEST_TARGET));
        let mut multiples = targets.map(first_multiple);
        for _ in 0..NEWTON_STEPS {
            multiples = std::array::from_fn(|lane| multiples[lane] - multiple_step(multiples[lane], targets[lane]));
        }
        std::array::from_fn(|lane| match (ratios[lane], multiples[lane]) {
            (ratio, _) if ratio <= 0.0 => ratio,
            (_, multiple) if multiple > 1.0 => (multiple / saturation).sqrt(),
            (ratio, multiple) => ratio / (1.0 + multiple).powi(3).sqrt(),
        })
    }
}

// A best response buys `y` times the evidence, where `y (1 + y)^3 = saturation * ratio^2`, the target.

/// Far past the most observations over the least evidence, and far from overflow.
pub(super) const LARGEST_TARGET: f64 = 1e140;

/// A guess of `y`, which is exact for a small target and for a large one.
#[inline(always)]
pub(super) fn first_multiple(target: f64) -> f64 {
    let root = (1.0 + 4.0 * target).sqrt();
    let power = root * root.sqrt();
    target / (power * (0.353_553 + 0.646_447 / root.sqrt()))
}

#[inline(always)]
pub(super) fn multiple_step(multiple: f64, target: f64) -> f64 {
    let squared = (1.0 + multiple) * (1.0 + multiple);
    (multiple * (1.0 + multiple) * squared - target) / (squared * (1.0 + 4.0 * multiple))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_best_response_has_the_marginal_cost_that_was_asked_for() {
        for saturation in [1e-20, 1e-3, 1.0, 50.0, 1e9, 1e26] {
            let cost = Cost::Learning { saturations: vec![saturation] };
            for coordinate in (-80..=0).map(|step| 1.3f64.powi(step)) {
                let found = cost.best_response(0, cost.marginal(0, coordinate));
                assert!((found / coordinate - 1.0).abs() < 1e-13, "{saturation} at {coordinate}");
            }
        }
    }
}
