//! The page in headless Chromium, found on PATH or named by `CHROMIUM`.

use std::process::Command;

use crate::workspace::Workspace;

/// Loads the report in a frame, and writes down what the browser made of it.
const INSPECTOR: &str = r#"<iframe src="out/report.html" style="width:1300px"></iframe><pre></pre>
<script>onload = () => {
  const frame = document.querySelector('iframe').contentWindow, page = frame.document;
  const plots = [...page.querySelectorAll('svg')];
  const box = element => element.getBoundingClientRect();
  const spills = (inner, outer) => inner.left < outer.left || inner.right > outer.right
    || inner.top < outer.top || inner.bottom > outer.bottom;
  const touch = (a, b) => a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
  const misplaced = plots.flatMap(plot => [...plot.querySelectorAll('text')].filter((text, at, all) =>
    spills(box(text), box(plot)) || all.slice(at + 1).some(other => touch(box(text), box(other)))));
  document.querySelector('pre').textContent = JSON.stringify({
    title: page.querySelector('h1').textContent,
    plots: plots.filter(plot => box(plot).width > 400 && box(plot).height > 250).length,
    misplaced: misplaced.map(text => text.textContent),
    active: page.querySelectorAll('script, img, link, iframe, b').length,
    fetched: frame.performance.getEntriesByType('resource').length,
    scrolls_sideways: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  });
}</script>"#;

fn chromium() -> Option<String> {
    let names = ["chromium", "chromium-browser", "google-chrome"].map(str::to_owned);
    let runs = |name: &String| {
        Command::new(name)
            .arg("--version")
            .output()
            .is_ok_and(|output| output.status.success())
    };
    std::env::var("CHROMIUM")
        .ok()
        .or_else(|| names.into_iter().find(runs))
}

fn inspect(here: &Workspace, chromium: &str) -> serde_json::Value {
    here.write("inspector.html", INSPECTOR);
    let mut command = Command::new(chromium);
    command.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        "--timeout=120000",
        "--dump-dom",
    ]);
    // Chromium will not start as root with its sandbox, and whoever runs the test owns its files.
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::uid(&here.path("inspector.html").metadata().unwrap()) == 0 {
        command.arg("--no-sandbox");
    }
    command.arg(format!(
        "--user-data-dir={}",
        here.path("profile").display()
    ));
    let output = command.arg(here.path("inspector.html")).output().unwrap();
    let dom = String::from_utf8_lossy(&output.stdout);
    let found = dom
        .split_once("<pre>")
        .and_then(|(_, rest)| rest.split_once("</pre>"));
    let (json, _) = found.unwrap_or_else(|| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    serde_json::from_str(
        &json
            .replace("&lt;", "<")
            .replace("&gt;", ">")
            .replace("&amp;", "&"),
    )
    .unwrap()
}

#[test]
#[ignore = "needs Chromium; scripts/test runs it"]
fn the_page_lays_out_fetches_nothing_and_keeps_text_as_text() {
    let chromium = chromium().expect("install Chromium, or name it in CHROMIUM");
    let here = Workspace::new();
    here.stdout("compare --air additive --rounds 12 --seeds 2 --out runs/compare");
    // Two measurements that are alike are named by their folders.
    for folder in ["runs/plain", "runs/<b>&"] {
        here.stdout(&format!(
            "measure --clients 3 --parameters 2000 --trials 2 --out {folder}"
        ));
    }
    let title = "</title><script>alert(1)</script><img/src=x.png>";
    let written = here.json(&format!("report runs --out out --title {title}"));
    let expected = serde_json::json!({
        "title": title,
        "plots": written["figures"],
        "misplaced": [],
        "active": 0,
        "fetched": 0,
        "scrolls_sideways": false,
    });
    assert_eq!(inspect(&here, &chromium), expected);
}
