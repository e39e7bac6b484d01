//! The feasible points: a ball cut by a box.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f64x8};
use rayon::prelude::*;

use super::cost::{Cost, LARGEST_TARGET, first_multiple, multiple_step, spend};
use crate::gauss::{larger, smaller, vector_level};

/// How near a rescaled point's spend comes to the budget. Each digit more takes a part of a Newton step.
const SPEND_TOLERANCE: f64 = 1e-13;
/// The same before the rescaling that ends a search for the price. A step loses about the square of this.
const PRICE_TOLERANCE: f64 = 1e-6;
/// Newton steps for each best response of such a search, which bring it within 1e-9.
const RESPONSE_STEPS: usize = 3;
/// A multiple of 8. Fewer do not repay waking a thread.
const RESPONSES_PER_PART: usize = 2048;

#[derive(Clone, Copy)]
pub(crate) struct FeasibleSet<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    /// The squared radius.
    pub budget: f64,
    pub cost: &'a Cost,
    pub amounts: Amounts,
    pub fixed_price: Option<f64>,
}

/// What the budget buys.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Amounts {
    #[default]
    Divisible,
    Whole,
}

/// The spend of some best responses: at their limits, and between them.
#[derive(Clone, Copy)]
struct Demand {
    held: f64,
    free: f64,
    /// How fast the free spend falls with the logarithm of the price.
    elastic: f64,
}

impl FeasibleSet<'_> {
    #[inline(always)]
    pub fn has_whole_amounts(&self) -> bool {
        self.amounts == Amounts::Whole
    }

    /// Whether each unit of variance costs more than the last.
    #[inline(always)]
    pub fn has_curved_cost(&self) -> bool {
        !matches!(self.cost, Cost::Quadratic)
    }

    /// The price that a bound may use in place of the `wanted` one. A budget admits any.
    #[inline(always)]
    pub fn admitted_price(&self, wanted: f64) -> f64 {
        self.fixed_price.unwrap_or(wanted)
    }

    /// The least price that a bound will use, given the one that it has `chosen` to keep above.
    pub fn least_price(&self, chosen: Option<f64>) -> Option<f64> {
        self.fixed_price.or(chosen)
    }

    /// What is left to spend at these coordinates, rounded up. Below 0 if they are out of reach.
    pub fn spare_at(&self, point: impl ExactSizeIterator<Item = f64>) -> f64 {
        if self.fixed_price.is_some() {
            return f64::INFINITY;
        }
        self.budget * (1.0 + (100 + point.len()) as f64 * f64::EPSILON) - point.map(spend).sum::<f64>()
    }

    /// Writes the feasible point whose sds go farthest along `gradient`.
    ///
    /// Returns the price of the budget there, which is 0 if the caps leave some unspent.
    pub fn maximise_linear(&self, gradient: &[f64], point: &mut [f64]) -> f64 {
        self.maximise_linear_near(0.0, gradient, point)
    }

    /// The same, sooner if the price is near `guess`. 0 is no guess.
    pub fn maximise_linear_near(&self, guess: f64, gradient: &[f64], point: &mut [f64]) -> f64 {
        match self.cost {
            Cost::Quadratic => self.spend_all_into(gradient, point),
            Cost::Learning { saturations } => self.maximise_saturating(saturations, guess, gradient, point),
        }
    }

    /// Looks for the price by Newton's method on the logarithms, inside a bracket. A last rescaling meets the budget.
    fn maximise_saturating(&self, saturations: &[f64], guess: f64, gradient: &[f64], point: &mut [f64]) -> f64 {
        // Without saturation this price would spend the budget, so the true one is lower.
        let mut price = self.spend_all_into(gradient, point);
        if price == 0.0 {
            return 0.0;
        }
        let (mut low, mut high, mut responses) = (0.0, price, vec![0.0; point.len()]);
        price = if guess > 0.0 { guess.min(price) } else { price };
        for _ in 0..200 {
            let parts = responses.par_chunks_mut(RESPONSES_PER_PART).enumerate();
            let respond =
                |(part, out)| self.respond(saturations, gradient, 0.5 / price, part * RESPONSES_PER_PART, out);
            let sums: Vec<Demand> = parts.map(respond).collect();
            let sum = |figure: fn(&Demand) -> f64| sums.iter().map(figure).sum::<f64>();
            let (held, free, elastic) = (sum(|part| part.held), sum(|part| part.free), sum(|part| part.elastic));
            if (held + free - self.budget).abs() <= PRICE_TOLERANCE * free || high - low <= 1e-12 * high {
                break;
            }
            *(if held + free > self.budget { &mut low } else { &mut high }) = price;
            let newton = price * (free / (self.budget - held)).powf(free / elastic);
            price = match low {
                _ if newton > low && newton < high => newton,
                0.0 => high / 256.0,
                _ => low.sqrt() * high.sqrt(),
            };
        }
        self.spend_all_into(&responses, point);
        price
    }

    /// Writes the best responses from the variable `start` on.
    fn respond(
        &self,
        saturations: &[f64],
        gradient: &[f64],
        per_slope: f64,
        start: usize,
        responses: &mut [f64],
    ) -> Demand {
        dispatch!(vector_level(), simd => {
            let [mut held, mut free, mut elastic] = [[0.0; 8]; 3];
            for (first, out) in (start..).step_by(8).zip(responses.chunks_mut(8)) {
                let [slope, saturation, lower, upper] = [gradient, saturations, self.lower, self.upper].map(|all| load(simd, all, first).to_array());
                let mut coordinates = [0.0; 8];
                for lane in 0..8 {
                    let ratio = smaller(larger(slope[lane] * per_slope, 0.0), 1e100);
                    let target = smaller(saturation[lane] * ratio * ratio, LARGEST_TARGET);
                    let mut multiple = first_multiple(target);
                    for _ in 0..RESPONSE_STEPS {
                        multiple -= multiple_step(multiple, target);
                    }
                    let wanted = ratio / ((1.0 + multiple) * (1.0 + multiple).sqrt());
                    coordinates[lane] = smaller(larger(wanted, lower[lane]), upper[lane]);
                    let unheld = if coordinates[lane] == wanted { spend(wanted) } else { 0.0 };
                    held[lane] += spend(coordinates[lane]) - unheld;
                    free[lane] += unheld;
                    elastic[lane] += unheld * 2.0 * (1.0 + multiple) / (1.0 + 4.0 * multiple);
                }
                out.copy_from_slice(&coordinates[..out.len()]);
            }
            Demand { held: held.iter().sum(), free: free.iter().sum(), elastic: elastic.iter().sum() }
        })
    }

    /// What a step from `point` to `target` gains at least, and how well it continues the step from `last`.
    pub fn promise_and_alignment(&self, gradient: &[f64], target: &[f64], point: &[f64], last: &[f64]) -> (f64, f64) {
        let (promise, alignment) = promise_and_alignment(gradient, target, point, last);
        if !self.has_curved_cost() {
            return (promise, alignment);
        }
        (promise_and_alignment(gradient, &self.cost.sds(target), &self.cost.sds(point), last).0, alignment)
    }

    /// Whether amounts are whole and `point` is feasible, but for rounding. Stretching it could then lose what it has.
    pub fn is_whole_plan(&self, point: &[f64]) -> bool {
        let is_within = |i: usize| (self.lower[i]..=self.upper[i]).contains(&point[i]);
        self.has_whole_amounts()
            && (0..point.len()).all(is_within)
            && point.iter().copied().map(spend).sum::<f64>() <= self.budget * (1.0 + 1e-12)
    }

    /// `direction`, stretched until it spends the budget within the limits.
    pub fn spend_all(&self, direction: &[f64]) -> Vec<f64> {
        let mut point = vec![0.0; direction.len()];
        self.spend_all_into(direction, &mut point);
        point
    }

    /// Writes `clamp(k * direction)` for the `k` that spends the budget, and returns `1 / (2 k)`.
    pub fn spend_all_into(&self, direction: &[f64], point: &mut [f64]) -> f64 {
        let longest = lanes_fold(direction, |longest, x| larger(x, longest)).into_iter().fold(0.0, f64::max);
        if !(longest > 1e-290 && longest.is_finite()) {
            point.copy_from_slice(self.lower);
            return 0.0;
        }
        // The spend is piecewise linear in the square of the stretch: Newton's method, inside a bracket.
        let inverse = 1.0 / longest;
        let squares = lanes_fold(direction, |sum, x| sum + (x * inverse).powi(2));
        let (mut low, mut high, mut squared) = (0.0, f64::INFINITY, self.budget / squares.iter().sum::<f64>());
        for _ in 0..200 {
            let (free, held) = self.place(direction, inverse, squared.sqrt(), point);
            let price = 0.5 * longest / squared.sqrt();
            if (free + held - self.budget).abs() <= SPEND_TOLERANCE * self.budget {
                return price;
            }
            *(if free + held < self.budget { &mut low } else { &mut high }) = squared;
            if low > 1e280 {
                return 0.0;
            }
            if high - low <= 1e-15 * low {
                break;
            }
            let newton = squared * (self.budget - held) / free;
            squared = match (low, high) {
                _ if newton > low && newton < high => newton,
                (_, f64::INFINITY) => (low * 1e40).max(1e-300),
                (0.0, _) => high / 256.0,
                _ => low.sqrt() * high.sqrt(),
            };
        }
        self.place(direction, inverse, low.sqrt(), point);
        0.5 * longest / low.sqrt().max(1e-100)
    }

    /// The spend of the variables strictly inside their limits, and of the others.
    fn place(&self, direction: &[f64], inverse: f64, stretch: f64, point: &mut [f64]) -> (f64, f64) {
        dispatch!(vector_level(), simd => {
            let zero = f64x8::splat(simd, 0.0);
            let (mut free, mut held) = (zero, zero);
            for (first, point) in (0..).step_by(8).zip(point.chunks_mut(8)) {
                let wanted = load(simd, direction, first) * inverse * stretch;
                let (lower, upper) = (load(simd, self.lower, first), load(simd, self.upper, first));
                let raised = wanted.simd_gt(lower).select(wanted, lower);
                let placed = raised.simd_lt(upper).select(raised, upper);
                free += placed.simd_eq(wanted).select(placed * placed, zero);
                held += placed.simd_eq(wanted).select(zero, placed * placed);
                match point.first_chunk_mut() {
                    Some(whole) => *whole = placed.to_array(),
                    None => point.copy_from_slice(&placed.to_array()[..point.len()]),
                }
            }
            (free.reduce_sum(), held.reduce_sum())
        })
    }
}

/// [`FeasibleSet::promise_and_alignment`] for coordinates in which the value is convex, such as a factor's.
pub(crate) fn promise_and_alignment(gradient: &[f64], target: &[f64], point: &[f64], last: &[f64]) -> (f64, f64) {
    dispatch!(vector_level(), simd => {
        let [mut promise, mut alignment] = [f64x8::splat(simd, 0.0); 2];
        for first in (0..point.len()).step_by(8) {
            let here = load(simd, point, first);
            let step = load(simd, target, first) - here;
            promise += load(simd, gradient, first) * step;
            alignment += (here - load(simd, last, first)) * step;
        }
        (promise.reduce_sum(), alignment.reduce_sum())
    })
}

/// Eight values from `first` on, with zeros past the end.
#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f64], first: usize) -> f64x8<S> {
    let rest = &values[first..];
    match rest.first_chunk() {
        Some(whole) => f64x8::load_array_ref(simd, whole),
        None => f64x8::load_array(simd, std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0))),
    }
}

/// Eight running folds, which the compiler can keep in vectors.
fn lanes_fold(values: &[f64], fold: impl Fn(f64, f64) -> f64) -> [f64; 8] {
    let (chunks, rest) = values.as_chunks::<8>();
    let mut lanes =
        chunks.iter().fold([0.0; 8], |lanes, chunk| std::array::from_fn(|lane| fold(lanes[lane], chunk[lane])));
    lanes[0] = rest.iter().fold(lanes[0], |lane, &value| fold(lane, value));
    lanes
}
