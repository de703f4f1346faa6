//! What a figure shows, apart from how it is drawn.

use crate::Colour;

/// One axis: its label, with the unit, and its scale.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Axis {
    /// The quantity and its unit, such as `SNR (dB)`.
    pub label: String,
    /// Whether the scale is logarithmic. Values that are not positive then leave a gap.
    pub log: bool,
    /// Whether ticks stand only at whole numbers.
    pub whole: bool,
    /// Values that the axis shows even if the data do not reach them.
    pub includes: Vec<f64>,
}

impl Axis {
    /// A linear axis that fits its data.
    pub fn new(label: impl Into<String>) -> Self {
        Self {
            label: label.into(),
            ..Self::default()
        }
    }

    /// Makes the scale logarithmic.
    pub fn log(self) -> Self {
        Self { log: true, ..self }
    }

    /// Keeps ticks to whole numbers, as for a count.
    pub fn whole(self) -> Self {
        Self {
            whole: true,
            ..self
        }
    }

    /// Extends the axis to `value`.
    pub fn including(mut self, value: f64) -> Self {
        self.includes.push(value);
        self
    }

    pub(crate) fn can_show(&self, value: f64) -> bool {
        // The bounds leave room for arithmetic on the axis's span.
        value.abs() < 1e300 && (!self.log || value > 1e-300)
    }
}

/// How a series is drawn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mark {
    /// A solid line.
    #[default]
    Line,
    /// A dashed line, for what was asked for or expected.
    Dashed,
    /// A solid line with a dot at each point.
    LineWithDots,
    /// Open circles, thinned out where they would crowd.
    Rings,
    /// Small translucent dots, for a scatter of many.
    Cloud,
}

/// Points with one colour and one mark.
///
/// The legend has an entry for each `name`, in its colour, and one for each `role`, in its mark.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Series {
    /// What the colour stands for, such as a run.
    pub name: String,
    /// What the mark stands for, such as `estimated`. May be empty.
    pub role: String,
    /// Follows the name in the legend, such as a final score. May be empty.
    pub note: String,
    /// The colour.
    pub colour: Colour,
    /// The mark.
    pub mark: Mark,
    /// Each point's x and y. For a line, in the order of x.
    pub points: Vec<(f64, f64)>,
    /// The low and high edge of a band at each point, or nothing.
    pub band: Vec<(f64, f64)>,
}

impl Series {
    /// A solid line.
    pub fn new(
        name: impl Into<String>,
        colour: Colour,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self {
            name: name.into(),
            role: String::new(),
            note: String::new(),
            colour,
            mark: Mark::Line,
            points: points.into_iter().collect(),
            band: Vec::new(),
        }
    }

    /// Sets the mark, and what it stands for.
    pub fn marked(self, mark: Mark, role: impl Into<String>) -> Self {
        Self {
            mark,
            role: role.into(),
            ..self
        }
    }

    /// Adds a band, as for the spread over seeds.
    pub fn with_band(self, band: Vec<(f64, f64)>) -> Self {
        Self { band, ..self }
    }
}

/// One bar, or one part of a stacked bar, for each category.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bars {
    /// What the colour stands for.
    pub name: String,
    /// The colour.
    pub colour: Colour,
    /// The length in each category. One that is negative or not finite is not drawn.
    pub values: Vec<f64>,
}

impl Bars {
    /// Bars of one colour.
    pub fn new(
        name: impl Into<String>,
        colour: Colour,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        Self {
            name: name.into(),
            colour,
            values: values.into_iter().collect(),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Contents {
    Plot {
        y: Axis,
        series: Vec<Series>,
    },
    Bars {
        categories: Vec<String>,
        bars: Vec<Bars>,
        stacked: bool,
    },
}

/// A plot or a bar chart, which renders as SVG and as CSV.
#[derive(Clone, Debug)]
pub struct Figure {
    pub(crate) file_stem: String,
    pub(crate) title: String,
    pub(crate) subtitle: String,
    pub(crate) caption: String,
    pub(crate) x: Axis,
    pub(crate) contents: Contents,
}

impl Figure {
    fn new(file_stem: &str, title: &str, x: Axis, contents: Contents) -> Self {
        let tame = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
        Self {
            file_stem: file_stem.chars().map(tame).take(100).collect(),
            title: title.to_owned(),
            subtitle: String::new(),
            caption: String::new(),
            x,
            contents,
        }
    }

    /// Series on two axes. `file_stem` names its SVG and CSV files.
    pub fn plot(file_stem: &str, title: &str, x: Axis, y: Axis, series: Vec<Series>) -> Self {
        Self::new(file_stem, title, x, Contents::Plot { y, series })
    }

    /// Horizontal bars from zero, side by side in each category and labelled with their values.
    pub fn bars(
        file_stem: &str,
        title: &str,
        label: &str,
        categories: Vec<String>,
        bars: Vec<Bars>,
    ) -> Self {
        let contents = Contents::Bars {
            categories,
            bars,
            stacked: false,
        };
        Self::new(file_stem, title, Axis::new(label), contents)
    }

    /// Puts each category's bars end to end.
    pub fn stacked(mut self) -> Self {
        if let Contents::Bars { stacked, .. } = &mut self.contents {
            *stacked = true;
        }
        self
    }

    /// Sets a line under the title, so that the SVG file says on its own what was run.
    pub fn subtitle(self, subtitle: impl Into<String>) -> Self {
        Self {
            subtitle: subtitle.into(),
            ..self
        }
    }

    /// Sets the explanation under the figure on the page.
    pub fn caption(self, caption: impl Into<String>) -> Self {
        Self {
            caption: caption.into(),
            ..self
        }
    }

    /// Whether there is nothing to draw.
    pub fn is_empty(&self) -> bool {
        match &self.contents {
            Contents::Plot { y: y_axis, series } => {
                let mut points = series.iter().flat_map(|series| &series.points);
                !points.any(|&(x, y)| self.x.can_show(x) && y_axis.can_show(y))
            }
            Contents::Bars {
                bars, categories, ..
            } => {
                let mut values = bars
                    .iter()
                    .flat_map(|bars| bars.values.iter().take(categories.len()));
                !values.any(|&value| value > 0.0 && self.x.can_show(value))
            }
        }
    }
}
