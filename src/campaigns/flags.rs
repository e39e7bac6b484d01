//! A plan as the documents of flag services. Each set is a flag, whose values are its members.

use serde_json::{Map, Value, json};

use super::error::CampaignError;
use super::published::{BySet, Published, Row};
use crate::jobs::timestamp;
use crate::plan::whole_parts;

/// flagd takes whole weights only.
const PARTS: f64 = 10_000.0;
/// The value for traffic that a reserve, or a pause of every member, leaves unsold. No member has this name.
const NOBODY: &str = "";
/// Its variant needs a name. A member's name has no space at its start.
const NOBODYS_VARIANT: &str = " nobody";

/// Each value with its parts. They keep their order, so that few users move when shares do.
fn parts(rows: &[Row]) -> Vec<(&str, u64)> {
    let mut shares: Vec<f64> = rows.iter().map(|row| row.share).collect();
    shares.push((1.0 - shares.iter().sum::<f64>()).max(0.0));
    let names = rows.iter().map(|row| &*row.name).chain([NOBODY]);
    names
        .zip(whole_parts(&shares, PARTS))
        .map(|(name, parts)| (name, parts as u64))
        .filter(|&(name, parts)| name != NOBODY || parts > 0)
        .collect()
}

fn largest<'a>(parts: &[(&'a str, u64)]) -> &'a str {
    parts.iter().rev().max_by_key(|(_, parts)| *parts).map_or(NOBODY, |(name, _)| name)
}

impl Published {
    fn flags(
        &self,
        set: Option<&str>,
        flag: impl Fn(&str, &[(&str, u64)]) -> Value,
    ) -> Result<Map<String, Value>, CampaignError> {
        Ok(BySet(self.rows_of(set)?).iter().map(|(set, rows)| (set.to_owned(), flag(set, &parts(rows)))).collect())
    }

    pub fn flagd(&self, set: Option<&str>) -> Result<Value, CampaignError> {
        let variant = |name: &str| if name == NOBODY { NOBODYS_VARIANT } else { name }.to_owned();
        let flags = self.flags(set, |_, parts| {
            let variants: Map<String, Value> = parts.iter().map(|(name, _)| (variant(name), json!(name))).collect();
            let served: Vec<Value> = parts
                .iter()
                .filter(|(_, parts)| *parts > 0)
                .map(|(name, parts)| json!([variant(name), parts]))
                .collect();
            let mut flag = json!({"state": "ENABLED", "variants": variants, "defaultVariant": variant(largest(parts))});
            if served.len() > 1 {
                flag["targeting"] = json!({"fractional": served});
            }
            flag
        })?;
        let metadata = json!({"version": self.version.to_string(), "planned_at": timestamp(self.planned_at)});
        Ok(json!({"$schema": "https://flagd.dev/schema/v0/flags.json", "flags": flags, "metadata": metadata}))
    }

    pub fn growthbook(&self, set: Option<&str>) -> Result<Value, CampaignError> {
        let features = self.flags(set, |set, parts| {
            let (variations, weights): (Vec<&str>, Vec<f64>) = parts.iter().map(|&(name, parts)| (name, parts as f64 / PARTS)).unzip();
            let rule = json!({"key": set, "hashAttribute": "id", "hashVersion": 2, "coverage": 1, "variations": variations, "weights": weights});
            json!({"defaultValue": largest(parts), "rules": if parts.len() > 1 { vec![rule] } else { Vec::new() }})
        })?;
        Ok(json!({"status": 200, "features": features, "dateUpdated": timestamp(self.planned_at)}))
    }
}
