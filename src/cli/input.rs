//! Reads what the commands are given.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::{ArgMatches, Args};

use crate::bidlog::{BidLogOptions, Conversion, read_bid_log};
use crate::model::{Allocation, Limits, Options, Problem, Request, unicode_encoding};

/// A file, and how to read it if it is a log.
#[derive(Args)]
pub(super) struct Input {
    /// A log as CSV, gzip, zstd or xlsx, or - for standard input. `solve` and `simulate` also take a JSON request or instance
    pub file: PathBuf,
    #[command(flatten, next_help_heading = "Logs")]
    pub log: BidLogOptions,
    /// The most that a gzip or zstd file may unpack to
    #[arg(long, value_name = "N", default_value_t = 4 << 30)]
    max_unpacked_bytes: u64,
}

fn open(path: &Path) -> anyhow::Result<Box<dyn Read>> {
    if path == Path::new("-") {
        return Ok(Box::new(std::io::stdin().lock()));
    }
    anyhow::ensure!(!path.is_dir(), "cannot read {}: it is a folder", path.display());
    Ok(Box::new(std::fs::File::open(path).with_context(|| format!("cannot read {}", path.display()))?))
}

fn read_rest(mut stream: impl Read, mut bytes: Vec<u8>, path: &Path) -> anyhow::Result<Vec<u8>> {
    stream.read_to_end(&mut bytes).map(|_| bytes).with_context(|| format!("cannot read {}", path.display()))
}

impl Input {
    /// Takes the further columns of the keys, of which the options hold only the first.
    pub fn add_key_columns(&mut self, matches: &ArgMatches) {
        let more = |flag| matches.get_many::<String>(flag).into_iter().flatten().skip(1).cloned().collect();
        (self.log.more_sets, self.log.more_members) = (more("set"), more("member"));
    }

    /// Converts the log, and prints what was fitted and the warnings.
    pub fn convert(&self) -> anyhow::Result<Conversion> {
        self.convert_from(open(&self.file)?, true)
    }

    /// Results repeat the warnings about priors, so a command that prints a result's leaves them out here.
    pub fn convert_from(&self, stream: impl Read, warns_of_priors: bool) -> anyhow::Result<Conversion> {
        let conversion =
            read_bid_log(stream, &self.log, Limits { unpacked_bytes: self.max_unpacked_bytes, ..Limits::NONE })?;
        conversion.fit.inspect(|fit| eprintln!("fitted: {fit}"));
        let of_priors = conversion
            .instance
            .learning
            .as_ref()
            .filter(|_| !warns_of_priors)
            .map_or(0, |learning| learning.warnings.len());
        conversion.warnings[..conversion.warnings.len() - of_priors]
            .iter()
            .for_each(|warning| eprintln!("warning: {warning}"));
        Ok(conversion)
    }

    pub fn stream(&self) -> anyhow::Result<Box<dyn Read>> {
        open(&self.file)
    }

    /// A request, a bare instance or a log. The flags that suit any instance also apply to JSON.
    pub fn problem(&self) -> anyhow::Result<(Problem, Options)> {
        let (mut stream, flags) = (open(&self.file)?, &self.log);
        let head = read_rest(stream.by_ref().take(1 << 16), Vec::new(), &self.file)?;
        let first = head[unicode_encoding(&head).1..].iter().find(|byte| byte.is_ascii_graphic());
        // A comment at the top is JSON's to refuse.
        if flags.set.is_some() || flags.member.is_some() || !matches!(first, Some(b'{' | b'[' | b'/')) {
            let conversion = self.convert_from(Cursor::new(head).chain(stream), false)?;
            return Ok((Problem::new(conversion.instance)?, Options::default()));
        }
        let mut others = flags.clone();
        let (budget, max_variance, correlation) =
            (others.budget.take(), others.max_variance.take(), others.correlation.take());
        let (min_observations, max_observations) = (others.min_observations.take(), others.max_observations.take());
        let (rounds, lookahead, min_share) = (others.rounds.take(), others.lookahead.take(), others.min_share.take());
        if others != BidLogOptions::default() {
            bail!(
                "this file is JSON, which takes no column flags, --total-traffic or other flags that say how to read a log"
            );
        }
        let mut request = Request::from_json_with_budget(&read_rest(stream, head, &self.file)?, Limits::NONE, budget)?;
        let (count, instance) = (request.instance.means.len(), &mut request.instance);
        instance.max_variances = max_variance.map(|cap| vec![Some(cap); count]).or(instance.max_variances.take());
        instance.correlation = correlation.unwrap_or(instance.correlation);
        if let Some(learning) = &mut instance.learning {
            learning.min_observations =
                min_observations.map(|floor| vec![floor; count]).or(learning.min_observations.take());
            learning.max_observations =
                max_observations.map(|cap| vec![Some(cap); count]).or(learning.max_observations.take());
        } else if min_observations.or(max_observations).is_some() {
            bail!("--min-observations and --max-observations are for an instance with learning");
        }
        if let Some(serving) = &mut instance.serving {
            (serving.rounds, serving.lookahead) = (rounds.unwrap_or(serving.rounds), lookahead.or(serving.lookahead));
            serving.min_share = min_share.unwrap_or(serving.min_share);
        } else if rounds.is_some() || lookahead.or(min_share).is_some() {
            bail!("--rounds, --lookahead and --min-share are for a log, or an instance with serving");
        }
        Ok(request.check()?)
    }
}

/// The allocation in an earlier result or job.
pub(super) fn start(path: &Path) -> anyhow::Result<Allocation> {
    let start = Allocation::from_result_json(&read_rest(open(path)?, Vec::new(), path)?, Limits::NONE);
    start.with_context(|| format!("--start: {} is not a result", path.display()))
}
