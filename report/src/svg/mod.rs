//! Drawing a figure with `plotters`.
//!
//! `plotters` rounds to whole pixels, so figures are drawn several times too large and shown at
//! their nominal size. Lengths in this module are nominal, and [`px`] converts them.

mod bars;
mod legend;
mod plot;
mod scale;
mod thinning;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::figure::Contents;
use crate::html::{escape, printable};
use crate::{Colour, Figure};
use legend::Legend;

const OVERSAMPLING: f64 = 5.0;
const WIDTH: f64 = 640.0;
const MARGIN: f64 = 18.0;
const TEXT_SIZE: f64 = 12.5;
/// The room under the axes for tick labels and the axis's name.
const FOOT: f64 = 54.0;
const FONT: &str = "Helvetica, Arial, sans-serif";
const INK: RGBColor = RGBColor(0x11, 0x18, 0x27);
const SOFT_INK: RGBColor = RGBColor(0x4b, 0x55, 0x63);
const GRID: RGBColor = RGBColor(0xe8, 0xea, 0xee);
const AXIS: RGBColor = RGBColor(0x9c, 0xa3, 0xaf);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

impl Figure {
    /// The figure as an SVG document on a white ground, with its title and legend.
    pub fn svg(&self) -> String {
        let legend = Legend::of(&self.contents);
        let heading = if self.subtitle.is_empty() { 42.0 } else { 60.0 };
        let top = heading + legend.height() + 14.0;
        let body = match &self.contents {
            Contents::Plot { .. } => plot::HEIGHT,
            Contents::Bars {
                categories,
                bars,
                stacked,
            } => bars::height(categories.len(), bars.len(), *stacked),
        };
        let height = (top + body + FOOT).ceil();
        let size = (px(WIDTH) as u32, px(height) as u32);
        let mut drawing = String::new();
        {
            let area = SVGBackend::with_string(&mut drawing, size).into_drawing_area();
            self.draw(&area, &legend, heading, top, height)
                .expect("drawing into a string cannot fail");
        }
        // The root element is replaced, for the nominal size and a name that screen readers speak.
        let elements = drawing
            .split_once('\n')
            .map_or("</svg>\n", |(_, rest)| rest);
        let title = escape(&self.title);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
             viewBox=\"0 0 {} {}\" role=\"img\" aria-label=\"{title}\" stroke-linejoin=\"round\">\n{}",
            size.0,
            size.1,
            elements.replace(" opacity=\"1\"", "")
        )
    }

    fn draw(&self, area: &Area, legend: &Legend, heading: f64, top: f64, height: f64) -> Drawn {
        area.fill(&WHITE)?;
        let bold = style(16.0, HPos::Left, &INK);
        let bold = TextStyle {
            font: bold.font.style(FontStyle::Bold),
            ..bold
        };
        write(
            area,
            &fit(&self.title, 16.0 * 1.08, WIDTH - 2.0 * MARGIN),
            &bold,
            (MARGIN, 26.0),
        )?;
        let subtitle = fit(&self.subtitle, TEXT_SIZE, WIDTH - 2.0 * MARGIN);
        write(area, &subtitle, &label(HPos::Left), (MARGIN, 47.0))?;
        if self.is_empty() {
            return write(
                area,
                "No finite values to show",
                &label(HPos::Center),
                (WIDTH / 2.0, height / 2.0),
            );
        }
        legend.draw(area, heading)?;
        let left = match &self.contents {
            Contents::Plot { y, series } => plot::draw(area, top, &self.x, y, series)?,
            Contents::Bars {
                categories,
                bars,
                stacked,
            } => bars::draw(area, top, &self.x, categories, bars, *stacked)?,
        };
        let name = fit(&self.x.label, TEXT_SIZE, WIDTH - left);
        let middle = (left + WIDTH - MARGIN) / 2.0;
        write(
            area,
            &name,
            &style(TEXT_SIZE, HPos::Center, &INK),
            (middle, height - 18.0),
        )
    }
}

fn px(length: f64) -> i32 {
    (length * OVERSAMPLING).round() as i32
}

fn rgb(colour: Colour) -> RGBColor {
    let [red, green, blue] = colour.0;
    RGBColor(red, green, blue)
}

fn stroke(colour: impl Color, width: f64) -> ShapeStyle {
    colour.stroke_width(px(width) as u32)
}

fn style(size: f64, anchor: HPos, colour: &'static RGBColor) -> TextStyle<'static> {
    // The SVG backend divides font sizes by 1.24.
    let font = (FONT, size * OVERSAMPLING * 1.24).into_font();
    font.color(colour).pos(Pos::new(anchor, VPos::Center))
}

fn label(anchor: HPos) -> TextStyle<'static> {
    style(TEXT_SIZE, anchor, &SOFT_INK)
}

fn write(area: &Area, text: &str, style: &TextStyle, (x, y): (f64, f64)) -> Drawn {
    if text.is_empty() {
        return Ok(());
    }
    area.draw_text(text, style, (px(x), px(y)))
}

/// The width of `text` in a sans-serif font, roughly: the reader's fonts are not known.
fn text_width(text: &str, size: f64) -> f64 {
    let ems = |c: char| match c {
        'i' | 'j' | 'l' | 'f' | 't' | 'r' | ' ' | '.' | ',' | ':' | '-' | '(' | ')' | '/' | '·' => {
            0.31
        }
        'm' | 'w' | 'M' | 'W' | '%' => 0.87,
        'A'..='Z' => 0.7,
        '\u{2e80}'.. | '…' => 1.0,
        _ => 0.56,
    };
    size * text.chars().map(ems).sum::<f64>()
}

/// `text` on one line of at most `width`. The middle is dropped, as names tend to differ at their ends.
fn fit(text: &str, size: f64, width: f64) -> String {
    let letters: Vec<char> = text.chars().map(printable).collect();
    let whole: String = letters.iter().collect();
    if text_width(&whole, size) <= width {
        return whole;
    }
    let shortened = |keep: usize| -> String {
        let (start, end) = (&letters[..keep], &letters[letters.len() - keep..]);
        start.iter().chain(&['…']).chain(end).collect()
    };
    let mut candidates = (0..(letters.len() / 2).min(100)).rev().map(shortened);
    candidates
        .find(|text| text_width(text, size) <= width)
        .unwrap_or_default()
}
