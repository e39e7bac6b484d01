//! The feasible sds: a ball cut by a box.

use crate::objective::Graph;

#[derive(Clone, Copy)]
pub(super) struct Ball<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    /// The squared radius.
    pub budget: f64,
}

impl<'a> Ball<'a> {
    pub fn of(graph: &'a Graph) -> Self {
        Self { lower: &graph.lower, upper: &graph.upper, budget: graph.budget }
    }

    /// Writes `clamp(k * direction)`, the feasible point farthest along `direction`, and returns `1 / (2 k)`.
    ///
    /// When the direction is a gradient, that is the price of the budget: 0 if the caps leave some unspent.
    pub fn spend(&self, direction: &[f64], point: &mut [f64]) -> f64 {
        let longest =
            lanes_fold(direction, |longest, x| if x > longest { x } else { longest }).into_iter().fold(0.0, f64::max);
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
            if (free + held - self.budget).abs() <= 1e-13 * self.budget {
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
        let (mut free, mut held) = ([0.0; 4], [0.0; 4]);
        let mut place = |lane: usize, direction: f64, lower: f64, upper: f64| {
            let wanted = direction * inverse * stretch;
            let raised = if wanted > lower { wanted } else { lower };
            let sd = if raised < upper { raised } else { upper };
            free[lane] += if sd == wanted { sd * sd } else { 0.0 };
            held[lane] += if sd == wanted { 0.0 } else { sd * sd };
            sd
        };
        let (points, rest) = point.as_chunks_mut::<4>();
        let limits = self.lower.as_chunks::<4>().0.iter().zip(self.upper.as_chunks::<4>().0);
        for ((point, direction), (lower, upper)) in points.iter_mut().zip(direction.as_chunks::<4>().0).zip(limits) {
            *point = std::array::from_fn(|lane| place(lane, direction[lane], lower[lane], upper[lane]));
        }
        for (i, sd) in (4 * points.len()..).zip(rest) {
            *sd = place(0, direction[i], self.lower[i], self.upper[i]);
        }
        (free.iter().sum(), held.iter().sum())
    }

    /// The feasible point farthest along `direction`.
    pub fn along(&self, direction: &[f64]) -> Vec<f64> {
        let mut point = vec![0.0; direction.len()];
        self.spend(direction, &mut point);
        point
    }
}

/// Four running folds, which the compiler can keep in vectors.
fn lanes_fold(values: &[f64], fold: impl Fn(f64, f64) -> f64) -> [f64; 4] {
    let (chunks, rest) = values.as_chunks::<4>();
    let mut lanes =
        chunks.iter().fold([0.0; 4], |lanes, chunk| std::array::from_fn(|lane| fold(lanes[lane], chunk[lane])));
    lanes[0] = rest.iter().fold(lanes[0], |lane, &value| fold(lane, value));
    lanes
}
