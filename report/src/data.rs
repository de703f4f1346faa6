//! A figure's numbers as CSV.

use airsum_formats::table::safe_text;

use crate::Figure;
use crate::figure::Contents;

impl Figure {
    /// Every point, one to a row, including those that the drawing thins out.
    pub fn csv(&self) -> String {
        let text = |text: &str| safe_text(text).into_owned();
        let mut rows = Vec::new();
        match &self.contents {
            Contents::Plot { y, series } => {
                let has_band = series.iter().any(|series| !series.band.is_empty());
                let width = if has_band { 5 } else { 3 };
                rows.push(
                    ["series", &self.x.label, &y.label, "low", "high"].map(text)[..width].to_vec(),
                );
                for series in series {
                    let parts = [series.name.as_str(), &series.role];
                    let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).collect();
                    let name = text(&parts.join(": "));
                    for (index, &(x, y)) in series.points.iter().enumerate() {
                        let (low, high) = series
                            .band
                            .get(index)
                            .copied()
                            .unwrap_or((f64::NAN, f64::NAN));
                        let cells =
                            std::iter::once(name.clone()).chain([x, y, low, high].map(number));
                        rows.push(cells.take(width).collect());
                    }
                }
            }
            Contents::Bars {
                categories, bars, ..
            } => {
                rows.push(["category", "series", &self.x.label].map(text).to_vec());
                for (index, category) in categories.iter().enumerate() {
                    for bars in bars {
                        let value = bars.values.get(index).copied().unwrap_or(f64::NAN);
                        rows.push(vec![text(category), text(&bars.name), number(value)]);
                    }
                }
            }
        }
        let mut writer = csv::Writer::from_writer(Vec::new());
        for row in rows {
            writer
                .write_record(row)
                .expect("rows of one length go into memory");
        }
        String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
    }
}

/// Nine significant digits, which hides the rounding of a mean. What is not finite is left empty.
fn number(value: f64) -> String {
    match format!("{value:.8e}").parse::<f64>() {
        Ok(rounded) if rounded.is_finite() => {
            format!("{rounded:?}").trim_end_matches(".0").to_owned()
        }
        _ => String::new(),
    }
}
