//! How the settings of a resumed run differ from those that it began with.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use airsum_formats::{text, toml_file};
use toml::{Table, Value};

use super::{EXPERIMENT, Kind, stored};
use crate::{Error, Experiment, Result};

/// Fails, with each difference, unless `folder` holds a run of this kind and these settings.
pub(super) fn refuse_any(folder: &Path, kind: Kind, settings: &[(&str, String)]) -> Result<()> {
    let (found, shown) = (stored::kind(folder)?, folder.display());
    if found != kind {
        let command = format!("{found:?}").to_lowercase();
        return Err(Error::Input(format!(
            "{shown} holds a run of `airsum {command}`, which this command cannot resume; give another --out"
        )));
    }
    let mut lines = String::new();
    for (name, now) in settings {
        let path = folder.join(name);
        if !path.exists() {
            continue;
        }
        let (mut before, origin) = (text::read(&path)?, path.display().to_string());
        let mut within = "in the air's file, ";
        if *name == EXPERIMENT {
            // Written afresh, a file from an earlier release gains the keys added since.
            before = Experiment::parse(&before, &origin)?.to_toml()?;
            within = "";
        }
        let (before, now) = (keys(&before, &origin)?, keys(now, name)?);
        for key in before.keys().chain(now.keys()).collect::<BTreeSet<_>>() {
            let [was, is] =
                [&before, &now].map(|keys| keys.get(key).map_or("not set", String::as_str));
            let is_for_people = key == "description" || key.starts_with("compare.paper_accuracy");
            let is_unused = kind == Kind::Train && key.starts_with("compare.");
            if was != is && !is_for_people && !is_unused {
                lines += &format!("\n  {within}{key} was {was}, and is now {is}");
            }
        }
    }
    if lines.is_empty() {
        return Ok(());
    }
    Err(Error::Input(format!(
        "cannot resume {shown} with changed settings; restore them, or give another --out:{lines}"
    )))
}

/// Each dotted key of a TOML text, with its value.
fn keys(text: &str, origin: &str) -> Result<BTreeMap<String, String>> {
    let mut keys = BTreeMap::new();
    let mut tables = vec![(String::new(), toml_file::parse::<Table>(text, origin)?)];
    while let Some((prefix, table)) = tables.pop() {
        for (key, value) in table {
            match value {
                Value::Table(inner) => tables.push((format!("{prefix}{key}."), inner)),
                value => drop(keys.insert(format!("{prefix}{key}"), value.to_string())),
            }
        }
    }
    Ok(keys)
}
