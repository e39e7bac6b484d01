//! Limits on an input's size. They are checked on its text, since two bytes of JSON can become 24 in memory.

use super::error::{Error, ErrorKind, excerpt};

/// No field lies deeper, so the parser refuses deeper text before it has stored much.
const DEEPEST: usize = 8;
/// The rank of a factor that covers the most variables.
const FACTOR_ENTRIES_PER_VARIABLE: usize = 16;

/// The largest input that a reader accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Variables in an instance.
    pub variables: usize,
    /// Members summed over the sets.
    pub memberships: usize,
    /// The size of a log in a gzip, zstd or xlsx file, once it is unpacked.
    pub unpacked_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { variables: 2_000_000, memberships: 10_000_000, unpacked_bytes: 256 << 20 }
    }
}

impl Limits {
    /// Only what 32-bit indices can address.
    pub const NONE: Self =
        Self { variables: u32::MAX as usize, memberships: u32::MAX as usize, unpacked_bytes: u64::MAX };

    /// The most entries that a field's list may have, and what they are called.
    fn of_field(self, name: &[u8]) -> (usize, &'static str) {
        match name {
            b"sets" | b"bids" | b"shares" | b"min_shares" | b"max_shares" => (self.memberships, "memberships"),
            b"weights" | b"reserves" | b"traffic" | b"set_names" => (self.memberships, "sets"),
            b"factor" => (self.variables.saturating_mul(FACTOR_ENTRIES_PER_VARIABLE), "factor entries"),
            // Lists that do not grow with the instance have short limits of their own.
            b"budgets" | b"curve" | b"warnings" | b"notices" | b"regret_by_round" | b"rules" => {
                (self.variables.max(1000), "entries")
            }
            _ => (self.variables, "variables"),
        }
    }

    /// Counts the entries of each field's list by their commas. Text that is not JSON is left for the parser to refuse.
    pub(super) fn check_json(self, text: &[u8]) -> Result<(), Error> {
        if text.len() / 2 <= self.variables.min(self.memberships) {
            return Ok(());
        }
        // For each open bracket: the field's name if it is an object's, and the commas of that field's list so far.
        let mut open: Vec<(Option<&[u8]>, usize)> = Vec::new();
        let (mut place, mut last_string) = (0, &text[..0]);
        while let Some(&byte) = text.get(place) {
            place += 1;
            match byte {
                b'"' => {
                    let length = string_length(&text[place..]);
                    (last_string, place) = (&text[place..place + length], place + length + 1);
                }
                b'{' | b'[' if open.len() == DEEPEST => break,
                b'{' => open.push((Some(b""), 0)),
                b'[' => open.push((None, 0)),
                b'}' | b']' => _ = open.pop(),
                b':' => {
                    _ = open.last_mut().filter(|level| level.0.is_some()).map(|level| *level = (Some(last_string), 0))
                }
                b',' if open.last().is_some_and(|level| level.0.is_none()) => {
                    // Up to the next bracket or string, every comma belongs to the same list.
                    let run = memchr::memchr3(b']', b'[', b'"', &text[place..]).unwrap_or(text.len() - place);
                    let Some((Some(name), commas)) = open.iter_mut().rfind(|level| level.0.is_some()) else { break };
                    *commas += 1 + text[place..place + run].iter().filter(|&&byte| byte == b',').count();
                    let (most, unit) = self.of_field(name);
                    if *commas >= most {
                        let step = |name| format!("/{}", excerpt(&String::from_utf8_lossy(name), 80));
                        let pointer: String = open.iter().filter_map(|level| level.0).map(step).collect();
                        let detail =
                            format!("more than the limit of {most} {unit}; split the instance or raise the limit");
                        return Err(Error::new(ErrorKind::TooLarge, pointer, detail));
                    }
                    // An object in the run is read from its brace.
                    place += memchr::memchr(b'{', &text[place..place + run]).unwrap_or(run);
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// The bytes up to the closing quote, or to the end.
fn string_length(text: &[u8]) -> usize {
    let mut length = 0;
    while let Some(found) = text.get(length..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        length += found;
        if text[length] == b'"' {
            return length;
        }
        length += 2;
    }
    text.len()
}
