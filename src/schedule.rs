//! Every choice that depends on a problem's size, or on the effort that a solve may spend.
//!
//! Work is counted in units of about ten nanoseconds that do not depend on the machine, so that a solve repeats.

/// How much of the usual work a solve spends on further starts and on its bound.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Effort {
    #[default]
    Usual,
    /// For one of many solves, such as a point of a curve.
    Light,
}

/// What a [`Schedule`] is made from, beside a size.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    pub effort: Effort,
    /// Every size counts this many times. Tests raise it, so that small instances take the paths of large ones.
    pub magnification: usize,
}

impl Pace {
    pub const USUAL: Self = Self { effort: Effort::Usual, magnification: 1 };

    pub fn light(self) -> Self {
        Self { effort: Effort::Light, ..self }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub variables: usize,
    pub sets: usize,
    pub memberships: usize,
    /// Whether a budget buys observations.
    pub buys_observations: bool,
}

/// How finely a set's thresholds follow its maximum, from quick to tight.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Banding {
    #[default]
    Few,
    Several,
    Many,
    Finest,
}

impl Banding {
    pub fn count(self) -> usize {
        [4, 8, 16, 48][self as usize]
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Schedule {
    pub effort: Effort,
    /// The memberships that a thread takes at a time.
    pub run_length: u32,
    /// Whether preparing, and gathering a gradient, repay waking a thread.
    pub prepares_in_parallel: bool,
    pub gathers_in_parallel: bool,
    /// A large graph keeps exact quadrature for scoring, forecasts its time, and has its bound beside its search.
    pub is_large: bool,
    /// A huge one gets one sweep between two rounds of the bound. More would gain 0.01% of the lift.
    pub is_huge: bool,
    /// Whether there is enough to fill the lanes of a sketch, and of steps without a value.
    pub sketches: bool,
    pub steps_without_value: bool,
    /// Under this time limit, in seconds, the search goes before the even split.
    pub rushed_below: f64,
    /// How many moves of a sweep are confirmed between looks at the clock.
    pub moves_per_look: usize,
    pub kick_work: u64,
    pub transfer_work: u64,
    /// Whether every pair of variables is tried for a transfer, and not only the best takers and givers.
    pub transfers_between_all: bool,
    /// The pilots of a backtest. A small log needs many, since what it realises hangs on the luck of each.
    pub pilots: u64,
    /// The draws of all the rates behind one simulated round of Thompson's shares.
    pub thompson_draws: usize,
    pub factors: FactorSchedule,
    pub bound: BoundSchedule,
    pub serving: ServingSchedule,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct FactorSchedule {
    /// Groups of samples for each set in a first climb. More fits less noise, and takes longer.
    pub groups: usize,
    /// The work of further starts. `None` where none could catch up with the first.
    pub exploring_work: Option<u64>,
    /// The groups and steps with which a large graph's first factor is taken further, each on more samples than the last.
    pub deepening: &'static [(usize, usize)],
    /// The last steps take this many times the samples of the first.
    pub polishing_multiple: usize,
    /// Whether a factor that has only closed forms is climbed to rounding.
    pub climbs_to_rounding: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct BoundSchedule {
    /// The rounds of thresholds beside a large graph's first sweep, and beside a factor's deepening.
    pub rounds_beside_sweep: usize,
    pub rounds_beside_factor: usize,
    /// What a large graph's search counts for, since it leaves out the kicks that a smaller one spends it on.
    pub least_search_work: u64,
    /// Present where tables prove more than thresholds do in the same time.
    pub tables_first: Option<TablesFirst>,
    /// The work of the thresholds in hundredths of the search's: for independent variables, and under correlation.
    pub thresholds_percent: [u64; 2],
    /// Where a pass of tables fits in a fixed allowance, a long search must not hand all of that to the thresholds.
    pub most_thresholds_work: Option<u64>,
    /// The whole bound's work, if it does not follow the search's.
    pub fixed_work: Option<u64>,
    pub first_bands: Banding,
    /// The sweeps of messages in a pass of the usual effort, if it gets fewer than one towards a target gap.
    pub usual_sweeps: Option<usize>,
    /// The prices that a pass of tables tries. On a wide graph its messages already settle the price.
    pub price_steps: usize,
    /// The bands for a target gap, if they do not follow the target.
    pub target_bands: Option<Banding>,
    /// Finer bands take 128 bytes a set, and tables some 300 a membership beside their entries.
    pub affords_fine_bands: bool,
    pub affords_tables: bool,
    /// An eigenvalue takes the cube of the variables.
    pub affords_eigenvalue: bool,
    /// Splitting one variable's range cannot move the bound of a graph with many.
    pub splits_boxes: bool,
    /// A wide graph's bound is smooth in the price, so another round gains more than a closer look.
    pub is_wide: bool,
    /// Whether sets reply to messages side by side. With few sets they would overshoot.
    pub replies_in_waves: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct TablesFirst {
    /// The whole bound's work, though the first pass is made in any case.
    pub work: u64,
    /// Where the contenders would make more entries than this, thresholds are much sooner and go first after all.
    pub most_entries: usize,
    /// A shorter time limit, in seconds, might end before the first pass does, so thresholds go first there.
    pub least_time_limit: f64,
}

/// For a whole serving instance, whose unconnected parts share these allowances.
#[derive(Clone, Copy, Default)]
pub(crate) struct ServingSchedule {
    /// Parts are bundled up to this many memberships, which fills the kernel's lanes. With 0, each is planned alone.
    pub bundle: usize,
    /// Whether a search steers by the rough rule, and the share of the gain that a step must promise.
    pub is_rough: bool,
    pub tolerance: f64,
    pub most_steps: usize,
    pub rounds_of_moves: usize,
    /// The work of the kicks, and of the first bound, for each membership.
    pub kick_work: f64,
    pub first_bound_work: f64,
    /// Whether a part that is too wide to split is bounded by tables alone, without thresholds before them.
    pub tables_first: bool,
    /// Whether the bound is fine enough to gain from better prices than the plan's own.
    pub lowers_prices: bool,
    /// The work of the later passes, which go to the parts with the widest gaps. `None` where no bound is wanted.
    pub later_bound_work: Option<u64>,
}

impl Schedule {
    pub const MOST_GROUPS: usize = 16;

    pub fn new(Pace { effort, magnification }: Pace, size: Size) -> Self {
        let [variables, sets, memberships] = [size.variables, size.sets, size.memberships].map(|n| n * magnification);
        let is_light = effort == Effort::Light;
        // Observations buy little sd, so small sets have small tables, which prove several times more than thresholds.
        let has_small_tables = size.buys_observations && memberships <= 6 * sets;
        let is_large = memberships > if has_small_tables && !is_light { 10_000 } else { 20_000 };
        let (is_huge, is_wide, splits_boxes) = (memberships > 600_000, variables > 2000, variables <= 128);
        let wants_tables = has_small_tables && !is_light && !is_huge && (memberships >= 1000 || !splits_boxes);
        let tables_first = wants_tables.then(|| TablesFirst {
            work: (4_000_000 + 3000 * size.memberships as u64).min(30_000_000).max(200 * size.memberships as u64),
            most_entries: if memberships > 50_000 { 200 * size.memberships } else { usize::MAX },
            least_time_limit: 8e-6 * memberships as f64,
        });
        // With a larger share, a long curve takes as long as separate solves.
        let allowance = |usual: u64| if is_light { usual / 40 } else { usual };
        let (is_small, affords_fine_bands) = (memberships <= 64, sets < 1_000_000);
        Self {
            effort,
            run_length: ((memberships / 128).clamp(400, 8192) / magnification).max(1) as u32,
            prepares_in_parallel: memberships >= 10_000,
            gathers_in_parallel: memberships >= 20_000,
            is_large,
            is_huge,
            sketches: memberships >= 1000 && sets >= 64,
            steps_without_value: memberships >= 1000,
            rushed_below: if memberships >= 1000 { 4e-7 * memberships as f64 } else { 0.0 },
            moves_per_look: if memberships > 1_000_000 { 1 } else { 32 },
            kick_work: allowance(if is_large { 10_500_000 } else { 21_000_000 }),
            transfer_work: allowance(3_000_000 + 150 * size.memberships as u64),
            transfers_between_all: variables <= 24,
            pilots: (20_000 / memberships.max(1)).clamp(6, 96) as u64,
            thompson_draws: (200_000 / memberships.max(1)).clamp(100, 500),
            factors: FactorSchedule {
                groups: 1 << (30_000 / memberships.max(1)).clamp(1, Self::MOST_GROUPS).ilog2(),
                exploring_work: (memberships <= 100_000)
                    .then(|| allowance((45_000_000_000 / memberships.max(300) as u64).max(20_000_000))),
                deepening: if memberships > 100_000 { &[(2, 39)] } else { &[(2, 30), (4, 24)] },
                polishing_multiple: match () {
                    () if memberships > 1_000_000 => 2,
                    () if is_light || memberships > 1000 => 8,
                    () => 32,
                },
                climbs_to_rounding: memberships < 1000,
            },
            bound: BoundSchedule {
                rounds_beside_sweep: if is_huge { 1 } else { 3 - usize::from(is_light) },
                tables_first,
                thresholds_percent: [75, if is_large { 0 } else { 75 }],
                rounds_beside_factor: if is_huge { 2 } else { 10 },
                least_search_work: allowance(35_000_000),
                most_thresholds_work: (is_light && has_small_tables && memberships <= 640).then_some(150_000),
                fixed_work: is_light.then_some(600_000),
                usual_sweeps: is_wide.then_some(5),
                price_steps: if is_wide { 1 } else { 7 },
                first_bands: match () {
                    () if is_small => Banding::Many,
                    () if is_large && !is_light && affords_fine_bands => Banding::Several,
                    () => Banding::Few,
                },
                target_bands: (!affords_fine_bands).then_some(Banding::Few).or(is_small.then_some(Banding::Finest)),
                affords_fine_bands,
                affords_tables: memberships <= 1_000_000,
                affords_eigenvalue: variables <= 400,
                splits_boxes,
                is_wide,
                replies_in_waves: sets >= 3000,
            },
            serving: ServingSchedule {
                bundle: if is_light || memberships > 5000 { 4096usize.div_ceil(magnification.isqrt()) } else { 0 },
                is_rough: is_light || memberships > 5000,
                tolerance: match () {
                    () if is_huge => 1e-3,
                    () if is_light || memberships > 5000 => 1e-4,
                    () => 1e-7,
                },
                most_steps: if is_light || is_large { 20 } else { 300 },
                rounds_of_moves: if is_huge || is_light {
                    1
                } else if is_large {
                    2
                } else {
                    30
                },
                kick_work: if is_light || is_large { 0.0 } else { 10_000_000.0 / memberships.max(1) as f64 },
                first_bound_work: if is_huge { 60.0 } else { 250.0 },
                tables_first: memberships > 1000 && memberships <= 6 * sets && !is_huge,
                lowers_prices: !is_huge,
                later_bound_work: (!is_light).then_some(if is_large {
                    0
                } else {
                    4_000_000 + 1500 * memberships.min(12_000) as u64
                }),
            },
        }
    }
}
