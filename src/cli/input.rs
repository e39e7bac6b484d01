//! Reads what the commands are given.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, bail};

use crate::bidlog::{BidLogOptions, convert_bid_log};
use crate::model::{Allocation, Instance, Limits, Options, Problem, Request, decode_unicode};

pub(super) fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    if path != Path::new("-") {
        return std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes).context("cannot read standard input")?;
    Ok(bytes)
}

pub(super) fn convert(bytes: &[u8], options: &BidLogOptions) -> anyhow::Result<Instance> {
    let conversion = convert_bid_log(bytes, options, Limits::NONE)?;
    conversion.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(conversion.instance)
}

/// A request, a bare instance or a bid log. The flags that suit any instance also apply to JSON.
pub(super) fn problem(bytes: &[u8], flags: &BidLogOptions) -> anyhow::Result<(Problem, Options)> {
    let text = decode_unicode(bytes).unwrap_or(bytes.into());
    let is_json = matches!(text.trim_ascii_start().first(), Some(b'{' | b'['));
    if flags.set.is_some() || flags.member.is_some() || !is_json {
        return Ok((Problem::new(convert(bytes, flags)?)?, Options::default()));
    }
    let BidLogOptions { budget, max_variance, correlation, .. } = *flags;
    if *flags != (BidLogOptions { budget, max_variance, correlation, ..BidLogOptions::default() }) {
        bail!("column flags are for bid logs, and this file is JSON");
    }
    let mut request = Request::from_json(&text, Limits::NONE)?;
    let instance = &mut request.instance;
    instance.budget = budget.unwrap_or(instance.budget);
    instance.max_variances =
        max_variance.map(|cap| vec![Some(cap); instance.means.len()]).or(instance.max_variances.take());
    instance.correlation = correlation.unwrap_or(instance.correlation);
    Ok(request.check()?)
}

/// The allocation in an earlier result or job.
pub(super) fn start(path: &Path) -> anyhow::Result<Allocation> {
    Allocation::from_result_json(&read(path)?, Limits::NONE)
        .with_context(|| format!("--start: {} is not a result", path.display()))
}
