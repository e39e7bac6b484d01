//! Reads what the commands are given.

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, bail};
use serde::de::IgnoredAny;

use crate::bidlog::{BidLogOptions, convert_bid_log};
use crate::model::{Allocation, Error, ErrorKind, Instance, Limits, Lists, Options, Problem, Request, decode_unicode};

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
    let (Request { mut instance, options, .. }, is_bare) = match Instance::from_json(&text, Limits::NONE) {
        Ok(instance) => (Request { instance, options: Options::default(), label: None }, true),
        Err(error) if error.kind == ErrorKind::Invalid && is_request(&text) => {
            (Request::from_json(&text, Limits::NONE)?, false)
        }
        Err(error) => return Err(error.into()),
    };
    instance.budget = budget.unwrap_or(instance.budget);
    instance.max_variances = max_variance.map(|cap| vec![Some(cap); instance.means.len()]).or(instance.max_variances);
    instance.correlation = correlation.unwrap_or(instance.correlation);
    let in_file = |error: Error| match error.pointer.strip_prefix("/instance") {
        Some(pointer) if is_bare => Error::invalid(pointer, &error.detail),
        _ => error,
    };
    Ok((Problem::new(instance).map_err(in_file)?, options))
}

fn is_request(json: &[u8]) -> bool {
    serde_json::from_slice::<HashMap<String, IgnoredAny>>(json).map_or(true, |fields| fields.contains_key("instance"))
}

/// The allocation in an earlier result or job. When both sides have names, they are matched by name.
pub(super) fn start(path: &Path, problem: &Problem) -> anyhow::Result<Allocation> {
    #[derive(serde::Deserialize)]
    struct Earlier {
        result: Option<Box<Earlier>>,
        names: Option<Vec<String>>,
        variances: Option<Vec<f64>>,
        factor: Option<Lists<f64>>,
    }
    let (bytes, fault) = (read(path)?, || format!("--start: {} is not a result", path.display()));
    let file: Earlier = serde_json::from_slice(&decode_unicode(&bytes).unwrap_or_default()).with_context(fault)?;
    let Earlier { names, variances, factor, .. } = if let Some(result) = file.result { *result } else { file };
    let earlier = Allocation { variances: variances.with_context(fault)?, factor };
    let (Some(old_names), Some(names)) = (names, problem.names()) else { return Ok(earlier) };
    anyhow::ensure!(!old_names.is_empty(), fault());
    earlier.check_covariance(old_names.len()).with_context(fault)?;
    let old_places: HashMap<&String, usize> = old_names.iter().zip(0..).collect();
    let places = || names.iter().map(|name| old_places.get(name).copied());
    let rows = |old: Lists<f64>| {
        places().map(|place| place.map_or_else(|| vec![0.0; old[0].len()], |place| old[place].to_vec())).collect()
    };
    let variances = places().map(|place| place.map_or(0.0, |place| earlier.variances[place])).collect();
    Ok(Allocation { variances, factor: earlier.factor.map(rows) })
}
