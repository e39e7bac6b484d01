//! The price at which one set's members want just the impressions that it has.
//!
//! A member with `r` times its evidence in new impressions gains `pull / sqrt(r * (1 + r)^3)` from one more. It takes
//! them until that is the set's price plus its own regret.

use super::cost::{LARGEST_TARGET, first_multiple, multiple_step};
use crate::gauss::{larger, smaller};

/// How near the demand comes to the room before a last linear step. That step leaves about the square of this.
const TOLERANCE: f64 = 2e-3;
/// Newton's method is slow from far below, so after this many steps every other one halves the bracket.
const PLAIN_STEPS: usize = 4;
const MOST_STEPS: usize = 80;
/// These bring a member's demand within 1e-5.
const DEMAND_STEPS: usize = 2;

/// A member that gains from impressions.
#[derive(Clone, Copy)]
pub(super) struct Bidder {
    pub membership: usize,
    pub pull: f64,
    pub evidence: f64,
    /// Its impressions from other sets and from the least shares.
    pub held: f64,
    pub regret: f64,
    /// What it takes of this set, and how fast that falls with the price.
    pub taken: f64,
    pub fall: f64,
}

impl Bidder {
    /// The price at which it would take this many.
    #[inline(always)]
    fn price_for(&self, taken: f64) -> f64 {
        let multiple = (self.held + taken) / self.evidence;
        self.pull / ((1.0 + multiple) * (multiple * (1.0 + multiple)).sqrt()) - self.regret
    }

    #[inline(always)]
    fn respond_to(&mut self, price: f64) {
        let per_cost = 1.0 / larger(price + self.regret, 1e-300);
        let target = smaller((self.pull * per_cost).powi(2), LARGEST_TARGET);
        let multiple =
            (0..DEMAND_STEPS).fold(first_multiple(target), |multiple, _| multiple - multiple_step(multiple, target));
        let wanted = self.evidence * multiple;
        self.taken = larger(wanted - self.held, 0.0);
        self.fall =
            if wanted > self.held { 2.0 * wanted * (1.0 + multiple) / (1.0 + 4.0 * multiple) * per_cost } else { 0.0 };
    }
}

/// Shares out `room`, and returns the price, which may be near `guess`. At a price of 0 some may be left.
///
/// Bidders that take nothing may be dropped.
#[inline]
pub(super) fn clear(bidders: &mut Vec<Bidder>, room: f64, guess: f64) -> f64 {
    // No bidder takes more than all, so the price is at least this.
    let mut low = bidders.iter().fold(0.0, |low, bidder| larger(low, bidder.price_for(room)));
    bidders.retain(|bidder| bidder.held == 0.0 || bidder.price_for(0.0) >= low);
    if let [only] = &mut bidders[..]
        && low > 0.0
    {
        only.taken = room;
        return low;
    }
    let (mut price, mut high) = (larger(guess, low), f64::INFINITY);
    for step in 0..MOST_STEPS {
        bidders.iter_mut().for_each(|bidder| bidder.respond_to(price));
        let (demand, fall) =
            bidders.iter().fold((0.0, 0.0), |(demand, fall), bidder| (demand + bidder.taken, fall + bidder.fall));
        if price == 0.0 && demand <= room {
            return 0.0;
        }
        // The demand is convex in the price, so Newton's step never lands above the price that clears.
        let newton = larger(price + (demand - room) / fall, low);
        if (demand - room).abs() <= TOLERANCE * room {
            bidders
                .iter_mut()
                .for_each(|bidder| bidder.taken = larger(bidder.taken - bidder.fall * (newton - price), 0.0));
            price = newton;
            break;
        }
        *(if demand > room { &mut low } else { &mut high }) = price;
        if step == PLAIN_STEPS {
            let even = room / bidders.len() as f64;
            high = bidders.iter().fold(low, |high, bidder| larger(high, bidder.price_for(even))).min(high);
        }
        price = if step >= PLAIN_STEPS && step % 2 == 0 { larger(newton, newton.sqrt() * high.sqrt()) } else { newton };
    }
    let stretch = room / bidders.iter().map(|bidder| bidder.taken).sum::<f64>();
    bidders.iter_mut().for_each(|bidder| bidder.taken = if stretch.is_finite() { bidder.taken * stretch } else { 0.0 });
    if stretch.is_finite() { price } else { 0.0 }
}

/// As [`clear`], where `caps`, by membership, limit what each takes. One with a negative regret may have no pull.
///
/// The demand then has flat stretches and steps, so the price is bracketed, and the answer lies between the two ends.
pub(super) fn clear_with_caps(bidders: &mut [Bidder], caps: &[f64], room: f64, guess: f64) -> f64 {
    let demand_at = |bidders: &mut [Bidder], price: f64| {
        let respond = |bidder: &mut Bidder| {
            match price + bidder.regret {
                ..=0.0 => bidder.taken = f64::INFINITY,
                _ if bidder.pull > 0.0 => bidder.respond_to(price),
                _ => bidder.taken = 0.0,
            }
            bidder.taken = smaller(bidder.taken, caps[bidder.membership]);
            bidder.taken
        };
        bidders.iter_mut().map(respond).sum::<f64>()
    };
    let (mut low, mut high) = ((0.0, demand_at(bidders, 0.0)), (f64::INFINITY, 0.0));
    if low.1 <= room {
        return 0.0;
    }
    // At this price no bidder wants more than an even part.
    let even = room / bidders.len() as f64;
    let top = |bidder: &Bidder| if bidder.pull > 0.0 { bidder.price_for(even) } else { -bidder.regret };
    let ceiling = 1.001 * bidders.iter().map(top).fold(1e-300, larger);
    let (mut price, mut stride) = (if guess > 0.0 { smaller(guess, ceiling) } else { ceiling }, 1.05f64);
    for _ in 0..MOST_STEPS {
        let demand = demand_at(bidders, price);
        *(if demand > room { &mut low } else { &mut high }) = (price, demand);
        if high.0.is_finite()
            && (low.1 - high.1 <= TOLERANCE * room || high.0 - low.0 <= 1e-7 * high.0 || high.0 < 1e-12 * ceiling)
        {
            break;
        }
        price = match (low.0 > 0.0, high.0.is_finite()) {
            (true, true) => low.0.sqrt() * high.0.sqrt(),
            (_, false) => price * stride,
            (false, true) => price / stride,
        };
        stride = (stride * stride).min(1e3);
    }
    let share = (room - high.1) / (low.1 - high.1);
    demand_at(bidders, low.0);
    let at_low: Vec<f64> = bidders.iter().map(|bidder| bidder.taken).collect();
    demand_at(bidders, smaller(high.0, 1e300));
    bidders.iter_mut().zip(at_low).for_each(|(bidder, at_low)| bidder.taken += share * (at_low - bidder.taken));
    smaller(high.0, larger(ceiling, low.0))
}
