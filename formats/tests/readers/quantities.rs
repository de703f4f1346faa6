use airsum_formats::quantity::Unit::*;

#[test]
fn a_unit_gives_the_same_float_as_an_exponent() {
    for (unit, text, value) in [
        (Hertz, "915 MHz", 915e6),
        (Hertz, "915MHZ", 915e6),
        (Hertz, "915_000_000", 915e6),
        (Hertz, "915,000,000", 915e6),
        (Hertz, "915\u{a0}000 kHz", 915e6),
        (Hertz, "2,4 GHz", 2.4e9),
        (Hertz, "2.412 GHz", 2.412e9),
        (Hertz, "100 mHz", 0.1),
        (SampleRate, "5 MS/s", 5e6),
        (SampleRate, "7.68 Msps", 7.68e6),
        (Seconds, "100 ns", 100e-9),
        (Seconds, "0,300 s", 0.3),
        (Seconds, "2.5 µs", 2.5e-6),
        (Seconds, "2 min", 120.0),
        (Decibels, "−30 dBc", -30.0),
        (Ppm, "50 ppb", 0.05),
        (HertzPerSecond, "5 Hz/s", 5.0),
    ] {
        assert_eq!(unit.parse(text), Ok(value), "{text}");
    }
}

#[test]
fn wrong_units_and_ambiguous_commas_are_named() {
    for (unit, text, cause) in [
        (Hertz, "5 ms", "not a frequency"),
        (Hertz, "915 mhz", "not a frequency"),
        (Hertz, "2,412 GHz", "write 2.412 or 2412"),
        (Hertz, "1e308 GHz", "not a frequency"),
        (Seconds, "5 MS/s", "not a time"),
        (Decibels, "20 dBm", "not a level"),
        (Plain, "nan", "finite"),
        (Plain, "1,2,3", "finite"),
        (Plain, "", "finite"),
    ] {
        let error = unit.parse(text).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}
