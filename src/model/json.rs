//! Reads JSON, and turns a parse failure into an error with a pointer.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeOwned, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::error::Category;
use serde_path_to_error::Segment;

use super::{Error, ErrorKind, Limits, decode_unicode, excerpt};

/// serde quotes a misplaced string whole in its error, at up to six times its size.
const LONGEST_STRING: usize = 1 << 16;

pub(crate) fn read<T: DeserializeOwned>(bytes: &[u8], limits: Limits) -> Result<T, Error> {
    read_any(bytes, limits).map(|Object(value)| value)
}

/// A list of objects.
#[cfg(feature = "server")]
pub(crate) fn read_list<T: DeserializeOwned>(bytes: &[u8], limits: Limits) -> Result<Vec<T>, Error> {
    read_any(bytes, limits).map(|list: Vec<Object<T>>| list.into_iter().map(|Object(value)| value).collect())
}

fn read_any<T: DeserializeOwned>(bytes: &[u8], limits: Limits) -> Result<T, Error> {
    let text = decode_unicode(bytes)
        .ok_or_else(|| Error::new(ErrorKind::NotJson, "", "the text is broken UTF-16; save it as UTF-8"))?;
    limits.check_json(&text)?;
    if let Some(start) = first_overlong_string(&text) {
        let pointer = pointer_to_fault::<T>(&text[..start]);
        return Err(Error::invalid(pointer, format!("a string here is over {LONGEST_STRING} bytes; shorten it")));
    }
    match serde_json::from_slice::<T>(&text) {
        Ok(value) => Ok(value),
        Err(error) if error.is_syntax() && std::str::from_utf8(&text).is_err() => {
            Err(Error::new(ErrorKind::NotJson, "", format!("the text is not UTF-8; save it as UTF-8 ({error})")))
        }
        // Tracking the path slows parsing, so only a failure pays for it.
        Err(error) if error.is_syntax() && is_at_comment(&text, &error) => {
            let detail = format!("line {} has a comment, which JSON does not allow; remove it", error.line());
            Err(Error::new(ErrorKind::NotJson, "", detail))
        }
        // serde_json reports a syntax error when an enum's value is not a string.
        Err(error) if error.to_string().starts_with("expected value") && is_json(&text) => {
            Err(Error::invalid(pointer_to_fault::<T>(&text), "must be a string that names one of this field's choices"))
        }
        Err(error) => Err(describe(&error, pointer_to_fault::<T>(&text))),
    }
}

/// The name of an object's first field, read from the start of the text alone.
pub(super) fn first_field(bytes: &[u8]) -> Option<String> {
    let head = &bytes[..bytes.len().min(LONGEST_STRING)];
    // Names are ASCII, so without its zero bytes and its mark, UTF-16 reads like UTF-8.
    let mut text = head.iter().map(|&byte| char::from(byte)).filter(|letter| letter.is_ascii_graphic());
    (text.next()? == '{' && text.next()? == '"').then(|| text.take_while(|&letter| letter != '"').collect())
}

fn first_overlong_string(text: &[u8]) -> Option<usize> {
    let is_escaped = |quote: usize| text[..quote].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1;
    let mut quotes = memchr::memchr_iter(b'"', text).filter(|&quote| !is_escaped(quote));
    loop {
        let (open, close) = (quotes.next()?, quotes.next()?);
        if close - open > LONGEST_STRING {
            return Some(open);
        }
    }
}

fn is_json(text: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(text).is_ok()
}

fn is_at_comment(text: &[u8], error: &serde_json::Error) -> bool {
    let line = text.split(|&byte| byte == b'\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
    matches!(line.get(error.column().saturating_sub(1)..), Some([b'/', b'/' | b'*', ..] | [b'#', ..]))
}

fn pointer_to_fault<T: DeserializeOwned>(text: &[u8]) -> String {
    let mut deserializer = serde_json::Deserializer::from_slice(text);
    let Err(error) = serde_path_to_error::deserialize::<_, T>(&mut deserializer) else {
        return String::new();
    };
    let steps = error.path().iter().filter_map(|segment| match segment {
        Segment::Seq { index } => Some(format!("/{index}")),
        Segment::Map { key } => Some(format!("/{}", excerpt(key, 80).replace('~', "~0").replace('/', "~1"))),
        Segment::Enum { .. } | Segment::Unknown => None,
    });
    steps.collect()
}

fn describe(error: &serde_json::Error, mut pointer: String) -> Error {
    let message = excerpt(&error.to_string(), 400);
    if error.classify() != Category::Data && !message.starts_with("number out of range") {
        return Error::new(ErrorKind::NotJson, pointer, format!("this is not valid JSON: {message}"));
    }
    if let Some(field) = message.strip_prefix("missing field `").and_then(|rest| rest.split('`').next()) {
        pointer = format!("{pointer}/{field}");
    }
    let plain = message
        .replace("expected f64", "expected a number")
        .replace("expected u64", "expected a whole number from 0")
        .replace("expected a sequence", "expected a list");
    Error::invalid(pointer, plain)
}

/// A struct that must be written as an object: serde alone also takes a list of its fields.
struct Object<T>(T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Fields<T> {
            type Value = T;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map))
            }
        }
        deserializer.deserialize_map(Fields(PhantomData)).map(Object)
    }
}

pub(super) fn object<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<T, D::Error> {
    Object::deserialize(deserializer).map(|object| object.0)
}

pub(super) fn optional_object<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    Ok(Option::<Object<T>>::deserialize(deserializer)?.map(|object| object.0))
}

pub(super) fn object_or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    optional_object(deserializer).map(Option::unwrap_or_default)
}
