//! What a log of counts adds to its instance: beliefs, and traffic or weights.

use super::assemble::{Served, Settled};
use super::counted::Counted;
use super::doubts::Doubt;
use super::error::BidLogError;
use super::roles::Role;
use super::totals::Rows;
use super::{pooling, traffic};
use crate::beliefs::{Beliefs, Counts, Fit, History, Money, Observed, Outcomes};
use crate::model::{Instance, MOST_OBSERVATIONS, Serving};

/// Outcomes by place, without the totals and with them.
struct Sums {
    kept: Vec<Outcomes>,
    with_totals: Vec<Outcomes>,
}

impl Sums {
    fn of(places: impl Iterator<Item = u32>, count: usize, counts: &[Outcomes], is_total: &[bool]) -> Self {
        let mut sums = Self { kept: vec![Outcomes::default(); count], with_totals: vec![Outcomes::default(); count] };
        for (k, place) in places.map(|place| place as usize).enumerate() {
            sums.with_totals[place] = sums.with_totals[place] + counts[k];
            sums.kept[place] = sums.kept[place] + if is_total[k] { Outcomes::default() } else { counts[k] };
        }
        sums
    }

    /// A total repeats what it sums in every period, so this share of each period is real.
    fn kept_share(&self, place: usize) -> f64 {
        if self.kept[place] == self.with_totals[place] {
            1.0
        } else {
            self.kept[place].trials() / self.with_totals[place].trials()
        }
    }
}

impl Settled<'_> {
    pub fn instance_of_counts(&mut self) -> Result<(Instance, Fit), BidLogError> {
        let (options, tally) = (self.tally.options, &self.tally);
        let outcomes = |counted: &Counted| {
            let successes = if options.counts_money() {
                self.number(Role::Revenue, counted.revenue)
            } else {
                self.number(Role::Clicks, counted.clicks)
            };
            Outcomes::of(self.number(Role::Impressions, counted.impressions), successes)
        };
        let (counts, all): (Vec<Outcomes>, _) = (tally.counts.iter().map(outcomes).collect(), &tally.memberships.all);
        let rows = Rows { memberships: all, counts: &counts, sets: &tally.sets, members: &tally.members };
        let is_total = rows.find(options, &mut self.warnings);
        let kept: Vec<usize> = (0..all.len()).filter(|&k| !is_total[k]).collect();
        self.warnings.extend(pooling::warning(&rows, &kept, options));
        let by_member = Sums::of(all.iter().map(|pair| pair.member), tally.members.placed.len(), &counts, &is_total);
        let by_set = Sums::of(all.iter().map(|pair| pair.set), tally.sets.placed.len(), &counts, &is_total);
        self.check_counts(&by_member.kept)?;

        // Members that are no longer served still show what members are like.
        let fitted = self.serve(kept.clone()).members;
        let Beliefs { means, mut learning, fit } = Beliefs::from(self.counts(&fitted, &by_member, &kept)?);
        let active: Vec<usize> = kept.iter().copied().filter(|&k| self.is_active(k)).collect();
        if active.len() < kept.len() && active.iter().all(|&k| counts[k].trials() == 0.0) {
            self.warnings.push(format!(
                "{} retires {} of {} memberships, and keeps only some that were never shown; give a new ad's row the date of the log's last period",
                options.flag("active"),
                kept.len() - active.len(),
                kept.len()
            ));
        }
        let served = self.serve(active);
        let worths = (options.clicks.is_some() && options.revenue.is_some()).then(|| self.worths(&served));
        let mut instance = self.instance(&served, worths)?;
        let places: Vec<usize> =
            served.members.iter().map(|place| fitted.partition_point(|other| other < place)).collect();
        (instance.means, learning.uncertainties, learning.evidence) =
            (pick(&means, &places), pick(&learning.uncertainties, &places), pick(&learning.evidence, &places));
        for counts in [&mut learning.impressions, &mut learning.clicks].into_iter().flatten() {
            *counts = pick(counts, &places);
        }
        learning.groups = learning.groups.map(|groups| pick(&groups, &places));
        learning.min_observations = options.min_observations.map(|floor| vec![floor; places.len()]);
        learning.max_observations = options.max_observations.map(|cap| vec![Some(cap); places.len()]);
        instance.learning = Some(learning);
        self.add_traffic(&mut instance, &served, &by_set)?;
        Ok((instance, fit))
    }

    /// Late clicks may pass the impressions of a row, or of a small member. Exchanged columns pass them all over.
    fn check_counts(&mut self, totals: &[Outcomes]) -> Result<(), BidLogError> {
        let (options, members, all) =
            (self.tally.options, &self.tally.members, totals.iter().copied().sum::<Outcomes>());
        if all.trials() > MOST_OBSERVATIONS {
            return Err(BidLogError::new("the log has more than 1e15 impressions; check the column that you named"));
        }
        let is_off =
            |total: &Outcomes| if options.counts_money() { total.successes < 0.0 } else { total.failures < 0.0 };
        let (count, clicks) = (totals.iter().filter(|total| is_off(total)).count(), options.flag("clicks"));
        if let Some(first) = totals.iter().position(is_off) {
            let fault = if options.counts_money() { "a negative revenue" } else { "more clicks than impressions" };
            let found = format!(
                "{count} of {} members have {fault} in all, such as {} from line {}",
                totals.len(),
                members.keys.quoted(members.placed[first]),
                members.lines[first]
            );
            if !options.counts_money() && (is_off(&all) || 2 * count > totals.len()) {
                return Err(BidLogError::new(format!(
                    "{found}; check that {clicks} and {} are not exchanged",
                    options.flag("impressions")
                )));
            }
            self.warnings.push(format!("{found}; the excess was not counted"));
        }
        let (seen, mark) = (&self.tally.clicks_seen, self.mark(Role::Clicks));
        match seen.fraction[mark] {
            Some(line) if seen.highest[mark] < 1.0 && options.impressions.is_some() => {
                return Err(BidLogError::new(format!("the clicks on line {line} are not a whole number, and none reaches 1; {clicks} takes counts, not rates")));
            }
            Some(line) => self.warnings.push(format!("the clicks on line {line} are not whole, and were read as shared credit; if they are a rate, give counts with {clicks}")),
            None => {}
        }
        Ok(())
    }

    /// What the members at these places had, in the memberships that are `kept`.
    fn counts(&mut self, members: &[usize], sums: &Sums, kept: &[usize]) -> Result<Counts, BidLogError> {
        let (options, totals) = (self.tally.options, pick(&sums.kept, members));
        // Members without a group make one of their own.
        let groups =
            members.iter().map(|&place| self.tally.groups[place].0.min(self.tally.group_keys.len() as u32)).collect();
        let money = options.counts_money().then(|| {
            let role = if options.squares.is_some() { Role::Squares } else { Role::Revenue };
            Money::of(&totals, kept.iter().map(|&k| self.number(role, self.tally.squares[k])).sum()).ok_or_else(|| {
                BidLogError::new(format!(
                    "{} is too small for the revenue beside it; it takes the sum of each amount's square",
                    options.flag("squares")
                ))
            })
        });
        let (shown, won) = (
            self.mark(Role::Impressions),
            self.mark(if options.counts_money() { Role::Revenue } else { Role::Clicks }),
        );
        let history = self.periods.as_ref().map(|periods| {
            let of_member = |&place: &usize| {
                let share = sums.kept_share(place);
                self.tally.by_time.members.take(place, periods, |impressions, successes| {
                    Outcomes::of(share * impressions[shown], share * successes[won])
                })
            };
            History { ticks: periods.ticks.clone(), members: members.iter().map(of_member).collect() }
        });
        Ok(Counts { totals, groups, history, drift: options.drift, money: money.transpose()? })
    }

    fn is_active(&self, membership: usize) -> bool {
        self.periods.as_ref().zip(self.tally.options.active).is_none_or(|(periods, active)| {
            let tick = periods.ticks
                [periods.of_stamps[self.tally.by_time.latest[membership][periods.order].stamp as usize] as usize];
            periods.ticks.last().is_some_and(|last| last.abs_diff(tick) < active)
        })
    }

    /// What a click has earned each served membership that has one.
    fn worths(&self, served: &Served) -> Vec<Option<f64>> {
        let worth = |&k: &usize| {
            let (clicks, revenue) = (
                self.number(Role::Clicks, self.tally.counts[k].clicks),
                self.number(Role::Revenue, self.tally.counts[k].revenue),
            );
            (clicks > 0.0).then(|| revenue.max(0.0) / clicks)
        };
        served.memberships.items().iter().map(worth).collect()
    }

    /// Gives each set its traffic, or for a budget its weight.
    fn add_traffic(&mut self, instance: &mut Instance, served: &Served, sums: &Sums) -> Result<(), BidLogError> {
        let (options, mark) = (self.tally.options, self.mark(Role::Impressions));
        let impressions = match self.periods.as_ref().filter(|_| options.rounds.is_some()) {
            Some(periods) => {
                let of_set = |&place: &usize| {
                    self.tally.by_time.sets.take(place, periods, |impressions, _| {
                        Outcomes::of(sums.kept_share(place) * impressions[mark], 0.0)
                    })
                };
                traffic::usual(&served.sets.iter().map(of_set).collect::<Vec<Vec<Observed>>>(), periods.ticks.len())
            }
            None => served.sets.iter().map(|&place| sums.kept[place].trials().round()).collect(),
        };
        let (role, doubt) =
            if options.rounds.is_some() { (Role::Traffic, Doubt::NoTraffic) } else { (Role::Weight, Doubt::NoWeight) };
        let given = self.of_sets(role, served, &impressions, doubt);
        let idle = || (0..impressions.len()).filter(|&set| impressions[set] == 0.0);
        if let Some(first) = idle().next().filter(|_| given.is_none()) {
            self.warnings.push(format!(
                "{} of {} sets have no {}impressions, such as {}, so they get no {} and nothing is explored for them; give what they will have with {}",
                idle().count(),
                impressions.len(),
                if self.periods.is_some() && options.rounds.is_some() { "recent " } else { "" },
                self.tally.sets.keys.quoted(self.tally.sets.placed[served.sets[first]]),
                role.flag(),
                options.flag(role.flag())
            ));
        }
        let mut traffic = given.unwrap_or(impressions);
        let Some(rounds) = options.rounds else {
            instance.weights = Some(traffic);
            return Ok(());
        };
        if let Some(total) = options.total_traffic {
            let sum: f64 = traffic.iter().sum();
            let count = traffic.len() as f64;
            traffic.iter_mut().for_each(|own| *own = if sum > 0.0 { total * (*own / sum) } else { total / count });
        }
        if traffic.iter().any(|&own| own > MOST_OBSERVATIONS) {
            return Err(BidLogError::new(format!(
                "a set has over 1e15 impressions in a round; check {}",
                options.flag("traffic")
            )));
        }
        instance.serving = Some(Serving {
            traffic,
            rounds,
            lookahead: options.lookahead,
            min_share: options.min_share.unwrap_or(0.0),
        });
        Ok(())
    }
}

fn pick<T: Copy>(values: &[T], places: &[usize]) -> Vec<T> {
    places.iter().map(|&place| values[place]).collect()
}
