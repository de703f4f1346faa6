//! A report and its parts, and saving them.

use std::fs;
use std::path::Path;

use airsum_formats::{Result, atomic};

use crate::{Colour, Figure};

/// One page of results.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The heading.
    pub title: String,
    /// A line under the heading.
    pub subtitle: String,
    /// The sections, in order.
    pub sections: Vec<Section>,
    /// A line at the foot of the page.
    pub footer: String,
}

/// A heading with its notes, tables, figures and listings, shown in that order.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Section {
    /// The heading.
    pub title: String,
    /// Things that the reader must not miss, such as a run that stopped early.
    pub warnings: Vec<String>,
    /// The tables.
    pub tables: Vec<Table>,
    /// The figures. Their file stems must differ throughout the report.
    pub figures: Vec<Figure>,
    /// The title and text of each block of preformatted text, shown folded.
    pub listings: Vec<(String, String)>,
}

/// Cells of text under a header. Columns of numbers are aligned to the right.
#[derive(Clone, Debug, Default)]
pub struct Table {
    pub(crate) header: Vec<String>,
    pub(crate) rows: Vec<(Option<Colour>, Vec<String>)>,
    pub(crate) caption: String,
}

impl Table {
    /// A table without rows, explained by `caption`.
    pub fn new(
        header: impl IntoIterator<Item = impl Into<String>>,
        caption: impl Into<String>,
    ) -> Self {
        Self {
            header: header.into_iter().map(Into::into).collect(),
            rows: Vec::new(),
            caption: caption.into(),
        }
    }

    /// Appends a row, with a swatch of the colour that it has in the figures.
    pub fn row(
        &mut self,
        colour: Option<Colour>,
        cells: impl IntoIterator<Item = impl Into<String>>,
    ) {
        self.rows
            .push((colour, cells.into_iter().map(Into::into).collect()));
    }
}

impl Section {
    /// An empty section.
    pub fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            ..Self::default()
        }
    }

    /// Appends `figure`, unless it has nothing to draw.
    pub fn figure(&mut self, figure: Figure) {
        if !figure.is_empty() {
            self.figures.push(figure);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.warnings.is_empty()
            && self.tables.is_empty()
            && self.figures.is_empty()
            && self.listings.is_empty()
    }
}

impl Report {
    /// A report without sections.
    pub fn new(title: impl Into<String>, subtitle: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            subtitle: subtitle.into(),
            ..Self::default()
        }
    }

    /// Every figure, in order.
    pub fn figures(&self) -> impl Iterator<Item = &Figure> {
        self.sections.iter().flat_map(|section| &section.figures)
    }

    /// Writes the page, and each figure as SVG and CSV in the folder `plots` beside it.
    pub fn write(&self, page: &Path, plots: &str) -> Result<()> {
        let folder = page.with_file_name(plots);
        // If this fails, so does the first write, with the file's name in its message.
        let _ = fs::create_dir_all(&folder);
        for figure in self.figures() {
            let path = folder.join(&figure.file_stem);
            atomic::write(path.with_extension("svg"), figure.svg())?;
            atomic::write(path.with_extension("csv"), figure.csv())?;
        }
        atomic::write(page, self.html(plots))
    }
}
