/// The name among `known` that `typed` is most likely a slip for, if any is near.
///
/// ```
/// assert_eq!(airsum_formats::closest("carrier", ["carrier_hz", "fft"]), Some("carrier_hz"));
/// assert_eq!(airsum_formats::closest("colour", ["carrier_hz", "fft"]), None);
/// ```
pub fn closest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let fold = |name: &str| -> String {
        let letters = name.chars().filter(|c| c.is_alphanumeric());
        letters.flat_map(char::to_lowercase).take(100).collect()
    };
    let typed = fold(typed);
    let likeness = |name: &str| {
        let name = fold(name);
        let by_edits = strsim::normalized_damerau_levenshtein(&typed, &name);
        // A key without its unit, or with a unit too many, is many edits away but plainly meant.
        let shares_stem =
            typed.len().min(name.len()) >= 3 && (name.contains(&typed) || typed.starts_with(&name));
        if shares_stem {
            0.6 + 0.4 * by_edits
        } else {
            by_edits
        }
    };
    known
        .into_iter()
        .map(|name| (likeness(name), name))
        .filter(|(likeness, _)| *likeness >= 0.6)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}
