//! Reads what the commands are given.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::{ArgMatches, Args};

use super::terminal;
use crate::beliefs::Fit;
use crate::bidlog::{BidLogOptions, Conversion, read_bid_log};
use crate::model::{Allocation, Limits, Options, Problem, Request, unicode_encoding};

/// A file, and how to read it if it is a log.
#[derive(Args)]
pub(super) struct Input {
    /// A log as CSV, gzip, zstd, xlsx or Parquet, or - for standard input. `solve` and `simulate` also take a JSON request or instance
    pub file: PathBuf,
    #[command(flatten, next_help_heading = "Logs")]
    pub log: BidLogOptions,
    /// The most that a gzip, zstd or Parquet file may unpack to
    #[arg(long, value_name = "N", default_value_t = 4 << 30)]
    max_unpacked_bytes: u64,
}

/// What a file asks to have solved.
pub(super) struct Loaded {
    pub problem: Problem,
    pub options: Options,
    /// See [`Input::remarks`]. JSON has none.
    pub remarks: Vec<String>,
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

    /// Reads the file as a log.
    pub fn convert(&self) -> anyhow::Result<Conversion> {
        self.convert_from(open(&self.file)?)
    }

    fn convert_from(&self, stream: impl Read) -> anyhow::Result<Conversion> {
        let stream = terminal::reading()?.wrap_read(stream);
        // The reader drops the stream before it fits the counts, and the spinner should last through both.
        let _spinner = stream.progress.clone();
        Ok(read_bid_log(stream, &self.log, Limits { unpacked_bytes: self.max_unpacked_bytes, ..Limits::NONE })?)
    }

    /// What was fitted to the log, and the defaults that stand in for flags that are easily forgotten.
    pub fn remarks(&self, fit: Option<&Fit>) -> Vec<String> {
        let log = &self.log;
        let Some(fit) = fit else {
            let remark = log.mean.is_none().then(|| "There is no --mean, so every bidder's mean is 1.".to_owned());
            return remark.into_iter().collect();
        };
        let mut remarks = fit.sentences();
        let mut remark = |text: &str| remarks.push(text.to_owned());
        if log.lower_is_better && log.clicks.is_some() {
            remark(
                "Lower is better, so the plan's clicks, rates and revenue count the impressions without the outcome.",
            );
        } else if log.lower_is_better {
            remark("Lower is better, so the money is a cost, and a gain is money saved.");
        }
        if log.bid.is_none() && log.revenue.is_none() {
            remark("There is no --bid, so each of the plan's clicks counts as a revenue of 1.");
        }
        if log.rounds.is_some() && log.time.is_none() && log.traffic.is_none() && log.total_traffic.is_none() {
            remark("There is no --time, so the whole log is taken for one round's traffic.");
        }
        remarks
    }

    /// Reads a request, a bare instance or a log. The flags that suit any instance also apply to JSON.
    pub fn load(&self) -> anyhow::Result<Loaded> {
        let (mut stream, flags) = (open(&self.file)?, &self.log);
        let head = read_rest(stream.by_ref().take(1 << 16), Vec::new(), &self.file)?;
        let first = head[unicode_encoding(&head).1..].iter().find(|byte| byte.is_ascii_graphic());
        // A comment at the top is JSON's to refuse.
        if flags.set.is_some() || flags.member.is_some() || !matches!(first, Some(b'{' | b'[' | b'/')) {
            let Conversion { instance, notices, fit, .. } = self.convert_from(Cursor::new(head).chain(stream))?;
            let mut request = Request::new(instance);
            request.notices = notices;
            let (problem, options) = request.check()?;
            return Ok(Loaded { problem, options, remarks: self.remarks(fit.as_ref()) });
        }
        anyhow::ensure!(
            flags.says_nothing_of_a_log(),
            "this file is JSON, which takes no column flags, --total-traffic or other flags that say how to read a log"
        );
        let mut request =
            Request::from_json_with_budget(&read_rest(stream, head, &self.file)?, Limits::NONE, flags.budget)?;
        flags.apply_to(&mut request.instance)?;
        let (problem, options) = request.check()?;
        Ok(Loaded { problem, options, remarks: Vec::new() })
    }
}

/// The allocation in an earlier result or job.
pub(super) fn start(path: &Path) -> anyhow::Result<Allocation> {
    let start = Allocation::from_result_json(&read_rest(open(path)?, Vec::new(), path)?, Limits::NONE);
    start.with_context(|| format!("--start: {} is not a result", path.display()))
}
