//! Horizontal bars, side by side or stacked.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::plot::{Outcome, frame};
use super::scale::{Scale, power_of_ten};
use super::{Area, MARGIN, TEXT_SIZE, fit, label, px, rgb, text_width, write};
use crate::{Axis, Bars};

const WIDEST_CATEGORY: f64 = 230.0;

fn pitch(bars: usize, stacked: bool) -> f64 {
    if stacked {
        26.0
    } else {
        15.0 * bars as f64 + 14.0
    }
}

pub(super) fn height(categories: usize, bars: usize, stacked: bool) -> f64 {
    (categories as f64 * pitch(bars, stacked)).max(super::plot::HEIGHT)
}

/// Draws the bars from `top` down, and gives the left edge of their frame.
pub(super) fn draw(
    area: &Area,
    top: f64,
    axis: &Axis,
    categories: &[String],
    bars: &[Bars],
    stacked: bool,
) -> Outcome<f64> {
    let lengths = |category: usize| {
        let length = move |bars: &Bars| bars.values.get(category).copied();
        let can_show = |value: &f64| *value >= 0.0 && axis.can_show(*value);
        bars.iter().map(move |bars| length(bars).filter(can_show))
    };
    let reach = |category| match stacked {
        true => lengths(category).flatten().sum(),
        false => lengths(category).flatten().fold(0.0, f64::max),
    };
    // Bars side by side leave room for their values.
    let padding = if stacked { 0.0 } else { 0.16 };
    let x = Scale::fit(
        &axis.clone().including(0.0),
        (0..categories.len()).map(reach),
        6,
        padding,
    );
    let mut y = Scale::fit(&Axis::default(), [0.0, 1.0].into_iter(), 1, 0.0);
    y.ticks.clear();

    let names: Vec<_> = categories
        .iter()
        .map(|name| fit(name, TEXT_SIZE, WIDEST_CATEGORY))
        .collect();
    let left = MARGIN
        + 10.0
        + names
            .iter()
            .map(|name| text_width(name, TEXT_SIZE))
            .fold(0.0, f64::max);
    let height = height(categories.len(), bars.len(), stacked);
    let frame = frame(area, (left, top, height), &x, &y)?;
    let along = |value: f64| frame.map_coordinate(&(value, 0.0)).0;

    let row = height / categories.len() as f64;
    let lanes = if stacked { 1.0 } else { bars.len() as f64 };
    let lane = (0.72 * row / lanes).min(34.0);
    for (category, name) in names.iter().enumerate() {
        let middle = top + (category as f64 + 0.5) * row;
        write(area, name, &label(HPos::Right), (left - 10.0, middle))?;
        let (mut start, mut upper) = (0.0, middle - lane * lanes / 2.0);
        for (bars, length) in bars.iter().zip(lengths(category)) {
            let end = start + length.unwrap_or(0.0);
            let corners = [
                (along(start), px(upper + 1.0)),
                (along(end), px(upper + lane - 1.0)),
            ];
            area.draw(&Rectangle::new(corners, rgb(bars.colour).filled()))?;
            if stacked {
                start = end;
                continue;
            }
            if let Some(length) = length {
                let at = (along(end) + px(6.0), px(upper + lane / 2.0));
                area.draw_text(&three_digits(length), &label(HPos::Left), at)?;
            }
            upper += lane;
        }
    }
    Ok(left)
}

fn three_digits(value: f64) -> String {
    let scientific = format!("{value:.2e}");
    match scientific.parse::<f64>() {
        Ok(rounded) if rounded == 0.0 || (1e-3..1e6).contains(&rounded) => rounded.to_string(),
        _ => power_of_ten(&scientific),
    }
}
