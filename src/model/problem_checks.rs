//! What makes an instance a [`Problem`].

use std::collections::HashMap;

use super::checks::{LARGEST, each_within, expect_length, within};
use super::whole::MOST_OBSERVATIONS;
use super::{Error, Instance, Problem, excerpt};

/// Rounding that a sum of costs may carry past the budget, as when ten floors of 0.1 meet a budget of 1.
const BUDGET_SLACK: f64 = 1e-12;

impl Problem {
    pub(super) fn check(&self) -> Result<(), Error> {
        self.check_variables()?;
        self.check_learning()?;
        self.check_sets()?;
        check_names("/set_names", self.set_names(), self.set_count(), "set")?;
        self.serving().map_or_else(
            || self.check_budget(),
            |serving| serving.check(&self.instance, self.set_count()).and_then(|()| serving.check_limits(self)),
        )
    }

    fn check_variables(&self) -> Result<(), Error> {
        let Instance { means, costs, min_variances, max_variances, .. } = &*self.instance;
        if means.is_empty() {
            return Err(Error::invalid("/means", "give at least one mean"));
        }
        each_within("/means", means.iter().copied().map(Some), -LARGEST..=LARGEST)?;
        if let Some(costs) = costs {
            expect_length("/costs", costs.len(), means.len(), "mean")?;
            each_within("/costs", costs.iter().copied().map(Some), 1e-60..=LARGEST)?;
        }
        if let Some(floors) = min_variances {
            expect_length("/min_variances", floors.len(), means.len(), "mean")?;
            each_within("/min_variances", floors.iter().copied().map(Some), 0.0..=LARGEST)?;
        }
        if let Some(caps) = max_variances.as_ref().filter(|_| self.learning().is_none()) {
            expect_length("/max_variances", caps.len(), means.len(), "mean")?;
            each_within("/max_variances", caps.iter().copied(), 0.0..=f64::MAX)?;
            if let Some(i) = (0..means.len()).find(|&i| self.cap(i) < self.floor(i)) {
                let detail = format!("must be at least the variable's min_variances entry, {}", self.floor(i));
                return Err(Error::invalid(format!("/max_variances/{i}"), detail));
            }
        }
        check_names("/names", self.names(), means.len(), "mean")
    }

    fn check_learning(&self) -> Result<(), Error> {
        let Some(learning) = self.learning() else { return Ok(()) };
        let refuse = |pointer, detail| Err(Error::invalid(pointer, detail));
        if self.instance.min_variances.is_some() {
            let of_budget = "with learning the limits count observations; use learning.min_observations";
            return refuse(
                "/min_variances",
                self.serving().map_or(of_budget, |_| "with serving the limits are shares; use serving.min_share"),
            );
        }
        if self.instance.max_variances.is_some() {
            let of_budget = "with learning the limits count observations; use learning.max_observations";
            return refuse(
                "/max_variances",
                self.serving().map_or(of_budget, |_| "with serving only the traffic limits a member; leave it out"),
            );
        }
        if self.may_correlate() {
            return refuse(
                "/correlation",
                "observations of one variable say nothing of another, so learning cannot be free; leave it out",
            );
        }
        learning.check(self.variable_count()).map_err(|error| error.under("/learning"))
    }

    fn check_sets(&self) -> Result<(), Error> {
        let (variables, sets) = (self.variable_count(), self.set_count());
        if sets == 0 {
            return Err(Error::invalid("/sets", "give at least one set, or leave sets out for one set of all"));
        }
        let mut last_set_of = vec![u32::MAX; variables];
        for (set, members) in self.sets().iter().enumerate() {
            if members.is_empty() {
                return Err(Error::invalid(format!("/sets/{set}"), "a set needs at least one member"));
            }
            for (place, &member) in members.iter().enumerate() {
                let detail = match last_set_of.get_mut(member as usize) {
                    None => format!("index {member} is past the last variable; use 0 to {}", variables - 1),
                    Some(last) if *last == set as u32 => format!("index {member} is in this set twice; keep one"),
                    Some(last) => {
                        *last = set as u32;
                        continue;
                    }
                };
                return Err(Error::invalid(format!("/sets/{set}/{place}"), detail));
            }
        }
        if let Some(bids) = &self.instance.bids {
            expect_length("/bids", bids.len(), sets, "set")?;
            for (set, row) in bids.iter().enumerate() {
                expect_length("", row.len(), self.sets()[set].len(), "member of the set")
                    .and_then(|()| each_within("", row.iter().copied().map(Some), 0.0..=LARGEST))
                    .map_err(|error| error.under(&format!("/bids/{set}")))?;
            }
        }
        if let Some(weights) = &self.instance.weights {
            expect_length("/weights", weights.len(), sets, "set")?;
            each_within("/weights", weights.iter().copied().map(Some), 0.0..=LARGEST)?;
        }
        if let Some(reserves) = &self.instance.reserves {
            expect_length("/reserves", reserves.len(), sets, "set")?;
            each_within("/reserves", reserves.iter().copied(), -LARGEST..=LARGEST)?;
        }
        Ok(())
    }

    pub(super) fn check_budget(&self) -> Result<(), Error> {
        within("/budget", self.budget(), 0.0..=LARGEST)?;
        if self.budget() > 0.0 && self.budget() < 1e-120 {
            return Err(Error::invalid(
                "/budget",
                "it could underflow; change the units so that it is at least 1e-120",
            ));
        }
        let least = self.least_spend();
        if least > self.budget() * (1.0 + BUDGET_SLACK) {
            let detail =
                format!("they cost {least}, above the budget of {}; lower them or raise the budget", self.budget());
            return Err(Error::invalid(
                if self.learning().is_some() { "/learning/min_observations" } else { "/min_variances" },
                detail,
            ));
        }
        let is_countless = |&i: &usize| self.cap(i).min(self.budget() / self.cost(i)) > MOST_OBSERVATIONS;
        if let Some(i) = self.learning().and_then(|_| (0..self.variable_count()).find(is_countless)) {
            let detail =
                format!("it buys variable {i} over 1e15 observations; lower it, or set learning.max_observations");
            return Err(Error::invalid("/budget", detail));
        }
        Ok(())
    }
}

fn check_names(pointer: &str, names: Option<&Vec<String>>, count: usize, per: &str) -> Result<(), Error> {
    let Some(names) = names else { return Ok(()) };
    expect_length(pointer, names.len(), count, per)?;
    let mut seen = HashMap::with_capacity(names.len());
    for (index, name) in names.iter().enumerate() {
        if let Some(first) = seen.insert(name.as_str(), index) {
            let detail = format!("\"{}\" is also name {first}; names must be distinct", excerpt(name, 60));
            return Err(Error::invalid(format!("{pointer}/{index}"), detail));
        }
    }
    Ok(())
}
