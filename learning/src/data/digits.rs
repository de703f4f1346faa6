//! The built-in handwritten digits. `data/README.md` has their credit.

use std::io::Read;

use flate2::read::GzDecoder;

use super::{Examples, Features, Loaded};

pub(super) const SIDE: usize = 8;

pub(super) fn load() -> Loaded {
    let mut text = String::new();
    GzDecoder::new(&include_bytes!("../../data/digits.csv.gz")[..])
        .read_to_string(&mut text)
        .expect("the built-in digits are gzipped text");
    let (mut pixels, mut labels) = (Vec::new(), Vec::new());
    for line in text.lines() {
        let mut values = line.split(',').map(|value| {
            value
                .parse::<u16>()
                .expect("the built-in digits are whole numbers")
        });
        pixels.extend(
            values
                .by_ref()
                .take(SIDE * SIDE)
                .map(|pixel| f32::from(pixel) / 16.0),
        );
        labels.extend(values);
    }
    Loaded::holding_out(Examples::new(Features::Floats(pixels), SIDE * SIDE, labels))
}
