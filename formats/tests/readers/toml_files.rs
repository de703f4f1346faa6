use airsum_formats::{quantity, toml_file};
use serde::Deserialize;

use crate::assert_refused;

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Testbed {
    version: u32,
    rounds: u32,
    law: Option<Law>,
    link: Link,
    radios: Vec<Radio>,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Law {
    Equal,
    Quadratic,
}

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
struct Link {
    #[serde(deserialize_with = "quantity::hertz")]
    carrier_hz: Option<f64>,
    #[serde(deserialize_with = "quantity::decibels")]
    gains_db: [f32; 2],
    #[serde(deserialize_with = "quantity::plain")]
    parameters: usize,
}

#[derive(Debug, Deserialize, PartialEq)]
struct Radio {
    device: String,
}

pub const CLEAN: &str = "version = 1\nlaw = 'equal'\n[link]\ncarrier_hz = \"915 MHz\"\n\
    gains_db = [0, '47 dB']\nparameters = 1e6\n[[radios]]\ndevice = 'a'\n";

fn parse(text: &str) -> airsum_formats::Result<Testbed> {
    toml_file::parse_versioned(text, "lab.toml", 1)
}

#[test]
fn quantities_fill_options_arrays_and_counts() {
    let link = Link {
        carrier_hz: Some(915e6),
        gains_db: [0.0, 47.0],
        parameters: 1_000_000,
    };
    assert_eq!(parse(CLEAN).unwrap().link, link);
    for spelling in ["915e6", "915_000_000"] {
        assert_eq!(
            parse(&CLEAN.replace("\"915 MHz\"", spelling)).unwrap().link,
            link
        );
    }
    assert_eq!(parse("[link]").unwrap().link.carrier_hz, None);
}

#[test]
fn errors_name_the_line_the_key_and_the_cure() {
    for (text, parts) in [
        (
            "\nruonds = 5",
            &["lab.toml, line 2", "`ruonds`", "did you mean `rounds`?"][..],
        ),
        (
            "[link]\ncarrier = 1",
            &["line 2", "in [link]", "`carrier_hz`?"],
        ),
        ("colour = 1", &["the keys here are version, rounds"]),
        ("law = 'quadratc'", &["key `law`", "`quadratic`?"]),
        ("rounds = -1", &["key `rounds`", "`-1`", "a whole number"]),
        (
            "[link]\ncarrier_hz = '5 ms'",
            &["line 2", "key `link.carrier_hz`", "not a frequency"],
        ),
        ("[link]\ncarrier_hz = nan", &["not a frequency"]),
        ("[link]\nparameters = 1.5", &["1.5 is not a whole number"]),
        ("[link]\ngains_db = [1]", &["2 expected"]),
        ("[link]\ncarrier_hz = 915 MHz", &["line 2", "in quotes"]),
        ("[link]\ncarrier_hz = 2,4e9", &["line 2", "with a point"]),
        ("law = “equal”", &["straight quotes"]),
        (
            "[[radios]]\ndevice = 'a'\n[[radios]]",
            &["line 3", "missing key `device` in [radios]"],
        ),
        ("version = 2\nnew_key = 1", &["version 2", "upgrade"]),
        ("version = 'one'", &["`version = 1`"]),
    ] {
        assert_refused(parse(text), parts);
    }
}

#[test]
fn a_merged_table_still_names_the_key() {
    let convert =
        |text| toml_file::from_table::<Testbed>(toml_file::parse(text, "").unwrap(), "lab.toml");
    assert_eq!(convert(CLEAN).unwrap(), parse(CLEAN).unwrap());
    assert_refused(
        convert("[link]\ncarrier_hz = true"),
        &["lab.toml", "`link.carrier_hz`"],
    );
    assert_refused(
        convert("[link]\ncarier_hz = 1"),
        &["in [link]", "`carrier_hz`?"],
    );
}
