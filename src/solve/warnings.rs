//! Signs that an instance does not mean what its author meant. Each says what to change.

use crate::gauss::QuadratureRule;
use crate::model::{Algorithm, Allocation, Concern, MOST_OBSERVATIONS, Problem, Stop, Warning, excerpt};
use crate::objective::{Graph, Independent};

/// A member that needs more sds than this to reach a reserve does so less than once in three million times.
const REACH: f64 = 5.0;
/// With fewer expected clicks, or misses, the move of a rate's estimate is far from Gaussian.
const LEAST_EXPECTED: f64 = 5.0;
/// Thin plans are mentioned once they take this share of the observations. Most plans have a few.
const THIN_SHARE: f64 = 0.2;
/// Races are settled when perfect knowledge is worth less than the first share of the revenue, or less than the second
/// while no plan can gain the third.
const SETTLED_SHARE: f64 = 1e-4;
const NEARLY_SETTLED_SHARE: f64 = 1e-3;
pub(crate) const FUTILE_SHARE: f64 = 1e-5;

pub(super) fn of(problem: &Problem, allocation: &Allocation) -> Vec<Warning> {
    let means = || (0..problem.variable_count()).map(|i| problem.mean(i));
    let are_rates = means().all(|mean| (0.0..=1.0).contains(&mean)) && means().any(|mean| mean > 0.0 && mean < 1.0);
    let of_rates = are_rates.then(|| [large_sds(problem, allocation), few_clicks(problem, allocation)]);
    let of_fit = problem.notices().cloned();
    of_rates.into_iter().flatten().chain([unreachable_reserves(problem)]).flatten().chain(of_fit).collect()
}

pub(super) fn target_out_of_reach(name: &str, target: f64, gap: f64, algorithm: Algorithm) -> Warning {
    let advice = if algorithm == Algorithm::Auto {
        "The answer may well be closer than that; ask"
    } else {
        "Use the algorithm auto, or ask"
    };
    let detail = format!(
        "the {name} stopped falling at {}, so the solve ended before the target_{name} of {target}. {advice} for a larger gap",
        short(gap)
    );
    Warning::new("target_gap_out_of_reach", detail)
}

pub(super) fn broken_bound() -> Warning {
    let detail = "a bound fell below a plan that is in hand, so it was discarded for a much looser one. The plan itself is \
                  sound. This is a bug; please report it with this request";
    Warning::new("bound_discarded", detail)
}

pub(super) fn rough_baseline() -> Warning {
    let detail = "the solve was stopped before the least amounts had been scored, so baseline and objective are known only \
                  to within objective_error. Raise time_limit_seconds";
    Warning::new("baseline_not_scored", detail)
}

fn name(problem: &Problem, variable: usize) -> String {
    problem
        .names()
        .map_or_else(|| format!("variable {variable}"), |names| format!("\"{}\"", excerpt(&names[variable], 40)))
}

/// Three significant digits.
fn short(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

fn large_sds(problem: &Problem, allocation: &Allocation) -> Option<Warning> {
    let (count, sd) = (problem.variable_count(), |i: usize| allocation.variances[i].sqrt());
    let too_wide = || (0..count).filter(|&i| problem.mean(i) > 0.0 && sd(i) > 0.5 * problem.mean(i));
    let worst = too_wide().max_by(|&a, &b| (sd(a) / problem.mean(a)).total_cmp(&(sd(b) / problem.mean(b))))?;
    let advice = if problem.learning().is_some() {
        "The priors are too wide for their rates: gather more clicks first, or group like members".to_owned()
    } else {
        let (budget, sound) =
            (problem.budget(), (0..count).map(|i| problem.cost(i) * (0.5 * problem.mean(i)).powi(2)).sum::<f64>());
        let (default, cap) =
            (if budget == 1.0 { ", which is the default," } else { "" }, short((0.5 * problem.mean(worst)).powi(2)));
        let cure = if budget > sound {
            format!("lower it below {}", short(sound))
        } else {
            format!("cap that variance at {cap}")
        };
        format!(
            "The budget of {budget}{default} is a sum of variances: {cure}, or plan in impressions from a log of clicks"
        )
    };
    let detail = format!(
        "the means look like rates, but {} of {count} get an sd above half their mean, such as {} with {} against {}, so the Gaussian \
         predicts negative rates and overstates the lift. {advice}",
        too_wide().count(),
        name(problem, worst),
        short(sd(worst)),
        short(problem.mean(worst)),
    );
    Some(Warning::new("sd_too_large", detail))
}

fn few_clicks(problem: &Problem, allocation: &Allocation) -> Option<Warning> {
    let observations = allocation.observations.as_ref()?;
    let expected = |i: usize| observations[i] as f64 * problem.mean(i).min(1.0 - problem.mean(i));
    let thin = || (0..observations.len()).filter(|&i| observations[i] > 0 && expected(i) < LEAST_EXPECTED);
    let share = thin().map(|i| observations[i] as f64).sum::<f64>()
        / observations.iter().map(|&count| count as f64).sum::<f64>();
    let first = thin().next().filter(|_| share >= THIN_SHARE)?;
    let detail = format!(
        "{:.0}% of the new observations go to members that can expect fewer than {LEAST_EXPECTED} clicks from them, such as {} with {}, \
         so the Gaussian is a poor fit and the lift is uncertain. Raise the budget, or plan for fewer members",
        100.0 * share,
        name(problem, first),
        short(expected(first)),
    );
    Some(Warning::new("few_expected_clicks", detail))
}

fn unreachable_reserves(problem: &Problem) -> Option<Warning> {
    if !problem.has_reserves() {
        return None;
    }
    let spare = problem.spare_budget();
    let most = |i: usize| if problem.serving().is_some() { MOST_OBSERVATIONS } else { problem.affordable(i, spare) };
    let highest: Vec<f64> =
        (0..problem.variable_count()).map(|i| problem.mean(i) + REACH * problem.variance(i, most(i)).sqrt()).collect();
    let best = |set: usize, value: &dyn Fn(usize) -> f64| {
        problem.members(set).map(|(i, bid)| bid * value(i)).fold(f64::NEG_INFINITY, f64::max)
    };
    let mut out_of_reach = (0..problem.set_count())
        .filter(|&set| problem.weight(set) > 0.0 && problem.reserve(set) > best(set, &|i| highest[i]));
    let first = out_of_reach.next()?;
    let detail = format!(
        "in {} of {} sets no member can reach the reserve, such as set {first} with {} against a best value of {}. A reserve is in the \
         unit of bid times mean, so multiply a reserve per click by the click rate",
        1 + out_of_reach.count(),
        problem.set_count(),
        short(problem.reserve(first)),
        short(best(first, &|i| problem.mean(i))),
    );
    Some(Warning::new("reserve_out_of_reach", detail))
}

/// Says so if even perfect knowledge of every rate would add next to nothing. No plan adds more than `most_share`
/// of the revenue.
pub(crate) fn settled(problem: &Problem, most_share: f64) -> Option<Warning> {
    let (learning, revenue) = (problem.learning()?, problem.totals().value_without_variance.abs());
    // Nothing is settled while a rate has just broken.
    if learning.warnings.iter().any(|warning| warning.code == Concern::RateChanged.code()) {
        return None;
    }
    let graph = Stop::never(|stop| Graph::with_variances(problem, &learning.uncertainties, stop));
    let ones = vec![1.0; graph.variable_count()];
    let left =
        graph.scale * Stop::never(|stop| Independent::new(&graph).value(&ones, QuadratureRule::rough(5.5), stop));
    let is_settled =
        left <= SETTLED_SHARE * revenue || left <= NEARLY_SETTLED_SHARE * revenue && most_share <= FUTILE_SHARE;
    let detail = format!(
        "the races are settled: even knowing every rate exactly would add {} to the revenue, so there is next to nothing to gain from \
         exploring. Show the ads that are best today",
        if left > 1e-9 * revenue {
            format!("only {}%", short(100.0 * left / revenue))
        } else {
            "almost nothing".to_owned()
        }
    );
    (is_settled && revenue > 0.0).then(|| Warning::new("settled", detail))
}

/// Whether a plan that gains `lift` of this `revenue` leaves room for [`settled`], which takes a pass over the graph.
pub(super) fn may_be_settled(lift: f64, revenue: f64) -> bool {
    lift <= SETTLED_SHARE * revenue.abs()
}
