//! The legend, in rows above the frame, where it hides no data.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{
    Area, Drawn, INK, MARGIN, TEXT_SIZE, WIDTH, fit, px, rgb, stroke, style, text_width, write,
};
use crate::figure::Contents;
use crate::{Colour, Mark};

const ROW: f64 = 19.0;
const KEY: f64 = 20.0;
const MOST_NAMES: usize = 24;

#[derive(Clone, Copy, PartialEq)]
enum Key {
    Mark(Mark, Colour),
    Block(Colour),
    Nothing,
}

/// Each entry's key, text, left edge and row.
pub(super) struct Legend(Vec<(Key, String, f64, usize)>);

impl Legend {
    pub fn of(contents: &Contents) -> Self {
        let mut names: Vec<(Key, String)> = Vec::new();
        let mut roles = Vec::new();
        let add = |entries: &mut Vec<(Key, String)>, key: Key, text: &str| {
            if !text.is_empty() && entries.iter().all(|entry| entry.1 != text) {
                entries.push((key, text.to_owned()));
            }
        };
        match contents {
            Contents::Bars { bars, .. } => {
                bars.iter()
                    .for_each(|bars| add(&mut names, Key::Block(bars.colour), &bars.name));
            }
            Contents::Plot { series, y } => {
                let shown = series
                    .iter()
                    .filter(|one| one.points.iter().any(|point| y.can_show(point.1)));
                for series in shown {
                    let key = match series.role.as_str() {
                        "" => Key::Mark(series.mark, series.colour),
                        _ => Key::Block(series.colour),
                    };
                    add(
                        &mut names,
                        key,
                        format!("{} {}", series.name, series.note).trim(),
                    );
                    add(
                        &mut roles,
                        Key::Mark(series.mark, Colour::BLACK),
                        &series.role,
                    );
                }
            }
        }
        if names.len() > MOST_NAMES {
            let more = names.drain(MOST_NAMES - 1..).count();
            names.push((Key::Nothing, format!("and {more} more")));
        }
        Self::flow(names.into_iter().chain(roles))
    }

    fn flow(entries: impl Iterator<Item = (Key, String)>) -> Self {
        let (mut left, mut row) = (MARGIN, 0);
        let place = |(key, text): (Key, String)| {
            let text = fit(&text, TEXT_SIZE, WIDTH - 2.0 * MARGIN - KEY - 6.0);
            let width = KEY + 6.0 + text_width(&text, TEXT_SIZE);
            if left > MARGIN && left + width > WIDTH - MARGIN {
                (left, row) = (MARGIN, row + 1);
            }
            let entry = (key, text, left, row);
            left += width + 16.0;
            entry
        };
        Self(entries.map(place).collect())
    }

    /// At least one row, so that the frames of neighbouring figures line up.
    pub fn height(&self) -> f64 {
        self.0.last().map_or(1, |entry| entry.3 + 1) as f64 * ROW
    }

    pub fn draw(&self, area: &Area, top: f64) -> Drawn {
        for &(key, ref text, left, row) in &self.0 {
            let y = top + (row as f64 + 0.5) * ROW;
            let at = |x: f64| (px(left + x), px(y));
            let dash = |from, to, colour, width| {
                area.draw(&PathElement::new(
                    [at(from), at(to)],
                    stroke(rgb(colour), width),
                ))
            };
            let dot = |radius, style| area.draw(&Circle::new(at(KEY / 2.0), px(radius), style));
            match key {
                Key::Block(colour) => dash(0.0, KEY, colour, 9.0)?,
                Key::Mark(Mark::Line, colour) => dash(0.0, KEY, colour, 2.4)?,
                Key::Mark(Mark::Dashed, colour) => {
                    dash(0.0, 8.0, colour, 1.4)?;
                    dash(12.0, KEY, colour, 1.4)?;
                }
                Key::Mark(Mark::LineWithDots, colour) => {
                    dash(0.0, KEY, colour, 2.0)?;
                    dot(3.0, rgb(colour).filled())?;
                }
                Key::Mark(Mark::Rings, colour) => dot(4.0, stroke(rgb(colour), 1.2))?,
                Key::Mark(Mark::Cloud, colour) => dot(3.0, rgb(colour).filled())?,
                Key::Nothing => {}
            }
            write(
                area,
                text,
                &style(TEXT_SIZE, HPos::Left, &INK),
                (left + KEY + 6.0, y),
            )?;
        }
        Ok(())
    }
}
