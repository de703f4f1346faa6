//! The page: no script, and nothing that is fetched.

use crate::{Figure, Report, Section, Table};

/// The browser itself then refuses to run or load anything, whatever the text on the page.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

impl Report {
    /// Stands at the top of every page, which tells it from a file of the user's own.
    pub const SIGNATURE: &str = "<meta name=\"generator\" content=\"airsum\">";

    /// The page, with its figures inline. It links to their files in the folder `plots`.
    pub fn html(&self, plots: &str) -> String {
        let sections = self.sections.iter().filter(|section| !section.is_empty());
        let sections: String = sections.map(|one| section(one, plots)).collect();
        let [title, subtitle, footer] =
            [&self.title, &self.subtitle, &self.footer].map(|text| escape(text));
        let signature = Self::SIGNATURE;
        let style = include_str!("page.css");
        format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             {signature}\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n\
             <header><h1>{title}</h1><p>{subtitle}</p></header>\n\
             <main>\n{sections}</main>\n<footer>{footer}</footer>\n</body>\n</html>\n"
        )
    }
}

fn section(section: &Section, plots: &str) -> String {
    let mut html = format!("<section>\n<h2>{}</h2>\n", escape(&section.title));
    for warning in &section.warnings {
        html += &format!("<p class=\"warning\">{}</p>\n", escape(warning));
    }
    html.extend(section.tables.iter().map(table));
    if !section.figures.is_empty() {
        let figures: String = section
            .figures
            .iter()
            .map(|one| figure(one, plots))
            .collect();
        html += &format!("<div class=\"figures\">\n{figures}</div>\n");
    }
    for (title, text) in &section.listings {
        let (title, text) = (escape(title), escape(text));
        html += &format!("<details><summary>{title}</summary><pre>{text}</pre></details>\n");
    }
    html + "</section>\n"
}

fn figure(figure: &Figure, plots: &str) -> String {
    let encode = |byte: u8| match byte {
        b'-' | b'_' | b'.' => char::from(byte).to_string(),
        _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    let path = plots.bytes().map(encode).collect::<String>() + "/" + &figure.file_stem;
    format!(
        "<figure id=\"{}\">\n{}<figcaption><span>{}</span>\
         <a href=\"{path}.svg\">SVG</a><a href=\"{path}.csv\">CSV</a></figcaption>\n</figure>\n",
        figure.file_stem,
        figure.svg(),
        escape(&figure.caption)
    )
}

fn table(table: &Table) -> String {
    let class = |column: usize| {
        let mut cells = table.rows.iter().filter_map(|(_, cells)| cells.get(column));
        let is_text = column == 0 || cells.any(|cell| cell.starts_with(char::is_alphabetic));
        if is_text { "" } else { " class=\"number\"" }
    };
    let classes: Vec<_> = (0..table.header.len()).map(class).collect();
    let mut html = String::from("<div class=\"table\"><div><table>\n<thead><tr>");
    for (name, class) in table.header.iter().zip(&classes) {
        html += &format!("<th scope=\"col\"{class}>{}</th>", escape(name));
    }
    html += "</tr></thead>\n<tbody>\n";
    for (colour, cells) in &table.rows {
        let mut swatch =
            colour.map(|colour| format!("<i style=\"background:{}\"></i>", colour.hex()));
        html += "<tr>";
        for (cell, class) in cells.iter().zip(&classes) {
            html += &format!(
                "<td{class}>{}{}</td>",
                swatch.take().unwrap_or_default(),
                escape(cell)
            );
        }
        html += "</tr>\n";
    }
    html + &format!(
        "</tbody>\n</table></div><p>{}</p></div>\n",
        escape(&table.caption)
    )
}

/// Text that stays text in HTML and XML, in an element or a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            '\n' => escaped.push(c),
            _ => escaped.push(printable(c)),
        }
    }
    escaped
}

/// XML forbids these characters even when escaped.
pub(crate) fn printable(c: char) -> char {
    if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') {
        ' '
    } else {
        c
    }
}
