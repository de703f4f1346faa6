//! Figures and pages from ordinary, long, degenerate and hostile data.

use airsum_report::{Axis, Bars, Colour, Figure, Mark, Report, Section, Series, Table};

fn plot(series: Series, y: Axis) -> Figure {
    Figure::plot("plot", "Title", Axis::new("Round"), y, vec![series])
}

fn series(points: impl IntoIterator<Item = (f64, f64)>) -> Series {
    Series::new("run", Colour::nth(0, 1), points)
}

/// The pixels of each line in the first colour, but for the legend's key.
fn lines(svg: &str) -> Vec<Vec<(f64, f64)>> {
    let points = |line: &str| {
        let pairs = line
            .split("points=\"")
            .nth(1)
            .unwrap()
            .split('"')
            .next()
            .unwrap();
        let pairs = pairs
            .split_whitespace()
            .map(|pair| pair.split_once(',').unwrap());
        pairs
            .map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap()))
            .collect()
    };
    let is_series = |line: &&str| line.starts_with("<polyline") && line.contains("#0072B2");
    svg.lines().filter(is_series).skip(1).map(points).collect()
}

#[test]
fn a_log_axis_spaces_decades_evenly() {
    let svg = plot(
        series([(1.0, 1e-6), (2.0, 1e-3), (3.0, 1.0)]),
        Axis::new("").log(),
    )
    .svg();
    let [low, middle, high] = lines(&svg)[0][..] else {
        panic!("{svg}")
    };
    assert!(high.1 < low.1 && high.0 > low.0);
    assert!((middle.1 - (low.1 + high.1) / 2.0).abs() <= 1.0);
}

#[test]
fn a_long_run_is_thinned_but_keeps_its_spike_and_its_data() {
    let value = |round: i32| {
        if round == 2345 {
            50.0
        } else {
            f64::from(round).sin()
        }
    };
    let long = series((1..=5000).map(|round| (round.into(), value(round))));
    let figure = plot(long.with_band(vec![(-2.0, 2.0); 5000]), Axis::new("Loss"));
    let svg = figure.svg();
    assert!(svg.len() < 20_000, "{} bytes", svg.len());
    let line = &lines(&svg)[0];
    assert_eq!(
        line.iter()
            .filter(|point| point.1 < line[0].1 - 500.0)
            .count(),
        1
    );
    assert_eq!(figure.csv().lines().count(), 5001);
    assert!(figure.csv().contains("\nrun,2345,50,-2,2\n"));
}

#[test]
fn what_is_not_finite_leaves_a_gap() {
    let values = [1.0, 2.0, f64::NAN, 1.0, 2.0, f64::INFINITY];
    let figure = plot(series((0..).map(f64::from).zip(values)), Axis::new("y"));
    assert_eq!(lines(&figure.svg()).len(), 2);
    assert!(figure.csv().contains("\nrun,2,\n"));
}

#[test]
fn degenerate_data_still_draws() {
    let values = [
        0.0,
        -1.0,
        1.0,
        1.0 + 1e-15,
        5e-324,
        1e-295,
        1e299,
        -1e299,
        f64::MAX,
        f64::NAN,
    ];
    for (a, b) in values.iter().flat_map(|&a| values.map(|b| (a, b))) {
        let bars = vec![Bars::new("a", Colour::REFERENCE, [a, b]); 2];
        let bars = Figure::bars("bars", "", "", vec!["one".into(); 3], bars);
        let mut figures = vec![bars.clone().stacked(), bars];
        for mark in [Mark::Line, Mark::Dashed, Mark::Rings] {
            let series = series([(a, a), (b, b)])
                .marked(mark, "role")
                .with_band(vec![(a, b); 2]);
            figures.extend([Axis::new(""), Axis::new("").log()].map(|y| plot(series.clone(), y)));
        }
        for figure in figures {
            let svg = figure.svg();
            assert!(svg.ends_with("</svg>\n") && svg.len() < 30_000, "{a} {b}");
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{a} {b}");
            assert_eq!(svg.contains("No finite values"), figure.is_empty());
        }
    }
}

#[test]
fn users_text_stays_text() {
    let hostile = "=\"><script>&\u{1}";
    let series = Series::new(hostile, Colour::REFERENCE, [(1.0, 1.0)]).marked(Mark::Line, hostile);
    let figure = Figure::plot(
        "../up",
        hostile,
        Axis::new(hostile),
        Axis::new(hostile),
        vec![series],
    );
    let mut table = Table::new([hostile], hostile);
    table.row(None, [hostile]);
    let mut section = Section::new(hostile);
    section.figure(figure.subtitle(hostile).caption(hostile));
    section.tables.push(table);
    section.warnings.push(hostile.into());
    section.listings.push((hostile.into(), hostile.into()));
    let mut report = Report::new(hostile, hostile);
    report.footer = hostile.into();
    report.sections.push(section);

    let folder = tempfile::tempdir().unwrap();
    report
        .write(&folder.path().join("report.html"), "my plots")
        .unwrap();
    let read = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    for text in [read("report.html"), read("my plots/---up.svg")] {
        assert!(text.contains("&lt;script&gt;&amp;"));
        assert!(!text.contains("<script") && !text.contains('\u{1}'));
    }
    assert!(read("report.html").contains("href=\"my%20plots/---up.csv\""));
    assert!(read("my plots/---up.csv").contains("\n\"'=\"\">"));
}
