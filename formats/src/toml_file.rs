//! TOML into any serde type. Errors name the file, the line and the key.
//!
//! Mark structs `#[serde(deny_unknown_fields)]`, and a misspelt key suggests the right one.
//! Avoid `flatten` and `untagged`, which hide the key and the line from the parser.

use std::path::Path;

use serde::de::DeserializeOwned;
pub use toml::Table;

use crate::error::quoted;
use crate::{Error, Result, closest, text};

/// Reads a TOML file. Ask for a [`Table`] to merge it with others before [`from_table`].
pub fn read<T: DeserializeOwned>(path: impl AsRef<Path>) -> Result<T> {
    let path = path.as_ref();
    parse(&text::read(path)?, &path.display().to_string())
}

/// As [`read`], after [`check_version`]. `T` needs a `version` field of its own.
pub fn read_versioned<T: DeserializeOwned>(path: impl AsRef<Path>, newest: u32) -> Result<T> {
    let path = path.as_ref();
    parse_versioned(&text::read(path)?, &path.display().to_string(), newest)
}

/// Parses TOML text. `origin` names it in errors.
pub fn parse<T: DeserializeOwned>(text: &str, origin: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| explain(error, Some(text), origin))
}

/// As [`parse`], after [`check_version`], so that a newer file is not blamed for its new keys.
pub fn parse_versioned<T: DeserializeOwned>(text: &str, origin: &str, newest: u32) -> Result<T> {
    check_version(&parse(text, origin)?, origin, newest)?;
    parse(text, origin)
}

/// Converts a table that was merged from several sources. Errors name the key but no line.
pub fn from_table<T: DeserializeOwned>(table: Table, origin: &str) -> Result<T> {
    table
        .try_into()
        .map_err(|error| explain(error, None, origin))
}

/// The table's `version`, which is 1 where the key is absent. One above `newest` is refused.
pub fn check_version(table: &Table, origin: &str, newest: u32) -> Result<u32> {
    let Some(found) = table.get("version") else {
        return Ok(1);
    };
    let cause = match found.as_integer() {
        Some(version) if version > i64::from(newest) => format!(
            "this file has version {version}, and this airsum reads up to version {newest}; \
             upgrade airsum"
        ),
        Some(version @ 1..) => return Ok(version as u32),
        _ => format!("key `version`: {found} is not a version; write `version = {newest}`"),
    };
    Err(Error::invalid(origin, cause))
}

fn explain(mut error: toml::de::Error, text: Option<&str>, origin: &str) -> Error {
    let message = error.message().trim().to_owned();
    // The parser gives the key's path only in its rendering without the source.
    error.set_input(None);
    let rendered = error.to_string();
    let key = rendered.trim_end().rsplit_once("\nin `");
    let key = key.map(|(_, key)| key.trim_end_matches('`'));
    let is_missing = message.starts_with("missing field");
    let line = text
        .zip(error.span())
        .filter(|_| key.is_some() || !is_missing)
        .and_then(|(text, span)| line_at(text, span.start));

    let within = key.map_or(String::new(), |key| format!(" in [{key}]"));
    let cause = if let Some(rest) = message.strip_prefix("unknown field ") {
        unknown("key", rest, &within)
    } else if is_missing {
        message.replace("missing field", "missing key") + &within
    } else {
        let cause = match message.strip_prefix("unknown variant ") {
            Some(rest) => unknown("value", rest, ""),
            None => in_plain_words(&message),
        };
        match (key, line) {
            (Some(key), _) => format!("key {}: {cause}", quoted(key)),
            (None, Some((_, source))) => {
                let hint = syntax_hint(source).map_or(String::new(), |hint| format!("; {hint}"));
                format!("{}: {cause}{hint}", quoted(source.trim()))
            }
            (None, None) => cause,
        }
    };
    match line {
        Some((number, _)) => Error::at_line(origin, number, cause),
        None => Error::invalid(origin, cause),
    }
}

/// The number and the text of the line that holds byte `offset`.
fn line_at(text: &str, offset: usize) -> Option<(usize, &str)> {
    let before = text.as_bytes().get(..offset)?;
    let index = before.iter().filter(|&&byte| byte == b'\n').count();
    Some((index + 1, text.split('\n').nth(index)?))
}

/// Rewords serde's "`typed`, expected one of `a`, `b`".
fn unknown(what: &str, names: &str, within: &str) -> String {
    let mut names = names.split('`').skip(1).step_by(2);
    let typed = names.next().unwrap_or_default();
    let known: Vec<&str> = names.collect();
    let advice = match closest(typed, known.iter().copied()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None if known.is_empty() => "remove it".to_owned(),
        None => format!("the {what}s here are {}", known.join(", ")),
    };
    format!("unknown {what} {}{within}; {advice}", quoted(typed))
}

/// Replaces the names of Rust's types in a message of serde's.
fn in_plain_words(message: &str) -> String {
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return message.to_owned();
    };
    let expected = match expected {
        "usize" | "u64" | "u32" => "a whole number, 0 or more",
        "u16" => "a whole number up to 65535",
        "u8" => "a whole number up to 255",
        "isize" | "i64" | "i32" => "a whole number",
        "f64" | "f32" => "a number",
        "a boolean" => "true or false",
        "a sequence" => "a list in [brackets]",
        other if other.starts_with("struct ") => "a table of keys",
        other => other,
    };
    let found = found
        .replace("invalid type:", "found")
        .replace("invalid value:", "found")
        .replace("found sequence", "found a list")
        .replace("found map", "found a table");
    format!("{found}, expected {expected}")
}

/// What to change in a line that TOML forbids, for the slips that people make.
fn syntax_hint(line: &str) -> Option<&'static str> {
    if line.contains(['“', '”', '‘', '’', '„']) {
        return Some("use straight quotes (\")");
    }
    if line.contains(['\u{a0}', '\u{200b}', '\u{202f}', '\u{feff}', '\u{3000}']) {
        return Some("the line holds an invisible or non-breaking space, so type it again");
    }
    if line.trim_start().starts_with([';', '/']) {
        return Some("a comment starts with #");
    }
    let Some((_, value)) = line.split_once('=') else {
        return line.contains(':').then_some("write `key = value`");
    };
    let value = value.split('#').next()?.trim();
    let is_numeric = value.starts_with(|c: char| c.is_ascii_digit() || "+-−.".contains(c));
    if value.starts_with('"') && value.contains('\\') {
        Some("put a path with backslashes in single quotes")
    } else if is_numeric && value.contains(',') {
        Some("write decimals with a point (0.5), thousands without commas, and lists in [brackets]")
    } else if value.contains('−') {
        Some("write the minus sign as -")
    } else if is_numeric && value.contains(|c: char| c.is_alphabetic() && !"eE".contains(c)) {
        Some("put a number with its unit in quotes, such as \"915 MHz\"")
    } else if ["True", "False", "TRUE", "FALSE", "yes", "no", "on", "off"].contains(&value) {
        Some("write true or false, in lower case")
    } else {
        None
    }
}
