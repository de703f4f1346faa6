//! Lines, bands and dots on two axes.

use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::scale::Scale;
use super::{AXIS, Area, Drawn, GRID, INK, MARGIN, TEXT_SIZE, WIDTH};
use super::{fit, label, px, rgb, stroke, style, text_width, thinning, write};
use crate::{Axis, Mark, Series};

pub(super) const HEIGHT: f64 = 270.0;
const MOST_RINGS: usize = 34;
const MOST_DOTS: usize = 1500;

pub(super) type Frame<'a> = DrawingArea<SVGBackend<'a>, Cartesian2d<Scale, Scale>>;
pub(super) type Outcome<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

/// Draws the plot from `top` down, and gives the left edge of its frame.
pub(super) fn draw(
    area: &Area,
    top: f64,
    x_axis: &Axis,
    y_axis: &Axis,
    series: &[Series],
) -> Outcome<f64> {
    let can_show = |&(x, y): &(f64, f64)| x_axis.can_show(x) && y_axis.can_show(y);
    let points = || {
        series
            .iter()
            .flat_map(|series| series.points.iter().copied().filter(can_show))
    };
    let edges = series
        .iter()
        .flat_map(|series| &series.band)
        .flat_map(|&(low, high)| [low, high]);
    let has_dots = series
        .iter()
        .any(|one| matches!(one.mark, Mark::Cloud | Mark::LineWithDots));
    let x = Scale::fit(
        x_axis,
        points().map(|point| point.0),
        8,
        if has_dots { 0.04 } else { 0.0 },
    );
    let y = Scale::fit(y_axis, points().map(|point| point.1).chain(edges), 8, 0.04);

    let widths = y
        .ticks
        .iter()
        .map(|&tick| text_width(&y.label(tick), TEXT_SIZE));
    let left = MARGIN + 30.0 + widths.fold(14.0, f64::max);
    let upright = style(TEXT_SIZE, HPos::Center, &INK).transform(FontTransform::Rotate270);
    let name = fit(&y_axis.label, TEXT_SIZE, HEIGHT + 40.0);
    write(area, &name, &upright, (MARGIN + 6.0, top + HEIGHT / 2.0))?;
    let frame = frame(area, (left, top, HEIGHT), &x, &y)?;

    for series in series {
        let band = series
            .points
            .iter()
            .map(|point| point.0)
            .zip(series.band.iter().copied());
        let band: Vec<_> = band.collect();
        for stretch in band.split(|&(x, (low, high))| !can_show(&(x, low)) || !can_show(&(x, high)))
        {
            if stretch.len() > 1 {
                frame.draw(&Polygon::new(
                    thinning::band(stretch, &x),
                    rgb(series.colour).mix(0.16),
                ))?;
            }
        }
    }
    let lines = series.iter().filter(|one| one.mark == Mark::Line).count();
    let clouds = series.iter().filter(|one| one.mark == Mark::Cloud).count();
    for series in series {
        let colour = rgb(series.colour);
        let shown: Vec<_> = series.points.iter().copied().filter(can_show).collect();
        let dots = |most: usize, radius: f64, style: ShapeStyle| {
            thinning::sample(&shown, most)
                .try_for_each(|at| frame.draw(&Circle::new(at, px(radius), style)))
        };
        match series.mark {
            Mark::Cloud => dots(MOST_DOTS.div_ceil(clouds), 1.8, colour.mix(0.45).filled())?,
            Mark::Rings if has_dots => dots(MOST_RINGS, 5.4, stroke(colour, 1.2))?,
            Mark::Rings => {
                // A white centre shows even on a dense line.
                dots(MOST_RINGS, 2.8, WHITE.filled())?;
                dots(MOST_RINGS, 2.8, stroke(colour, 1.2))?;
            }
            Mark::Line | Mark::LineWithDots | Mark::Dashed => {
                let is_dense = lines > 5 || shown.len() > 600;
                for stretch in series.points.split(|point| !can_show(point)) {
                    line(
                        &frame,
                        thinning::line(stretch, &x),
                        series,
                        if is_dense { 1.2 } else { 2.0 },
                    )?;
                }
                if series.mark == Mark::LineWithDots {
                    dots(100, 3.0, colour.filled())?;
                }
            }
        }
    }
    Ok(left)
}

fn line(frame: &Frame, points: Vec<(f64, f64)>, series: &Series, width: f64) -> Drawn {
    let colour = rgb(series.colour);
    match points[..] {
        [] => Ok(()),
        [alone] => frame.draw(&Circle::new(alone, px(2.0), colour.filled())),
        _ if series.mark == Mark::Dashed => {
            // Each dash is an element, so a very jagged line is first made shorter.
            let height = |point: &(f64, f64)| i64::from(frame.map_coordinate(point).1);
            let climb: i64 = points
                .windows(2)
                .map(|pair| (height(&pair[1]) - height(&pair[0])).abs())
                .sum();
            let most = if climb > px(10.0 * HEIGHT).into() {
                60
            } else {
                points.len()
            };
            let points = thinning::sample(&points, most).chain(points.last().copied());
            frame.draw(&DashedPathElement::new(
                points,
                px(7.0),
                px(5.0),
                stroke(colour, 1.4),
            ))
        }
        _ => frame.draw(&PathElement::new(points, stroke(colour, width))),
    }
}

/// Draws the grid and the tick labels of a frame with this left edge, top and height.
pub(super) fn frame<'a>(
    area: &Area<'a>,
    (left, top, height): (f64, f64, f64),
    x: &Scale,
    y: &Scale,
) -> Outcome<Frame<'a>> {
    let (right, bottom) = (WIDTH - MARGIN - 10.0, top + height);
    let pixels = (px(left)..px(right), px(bottom)..px(top));
    let frame = area.apply_coord_spec(Cartesian2d::new(x.clone(), y.clone(), pixels));
    frame.draw_mesh(|backend, line| line.draw(backend, &stroke(GRID, 1.0)), 1, 1)?;
    let base = [(px(left), px(bottom)), (px(right), px(bottom))];
    area.draw(&PathElement::new(base, stroke(AXIS, 1.0)))?;
    for &tick in &x.ticks {
        let at = (left + x.share(tick) * (right - left), bottom + 14.0);
        write(area, &x.label(tick), &label(HPos::Center), at)?;
    }
    for &tick in &y.ticks {
        let at = (left - 8.0, bottom - y.share(tick) * height);
        write(area, &y.label(tick), &label(HPos::Right), at)?;
    }
    Ok(frame)
}
