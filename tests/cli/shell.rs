//! The command as a user runs it, in an empty folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub const AIRSUM: &str = env!("CARGO_BIN_EXE_airsum");
/// Flags for rounds that cost next to nothing.
pub const SMALL: &str = "--set model.hidden=[4] --set data.train_examples=80 \
                         --set data.test_examples=40 --clients 4 --clients-per-round 2";

pub struct Shell(tempfile::TempDir);

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(AIRSUM);
        command
            .args(line.split_whitespace())
            .current_dir(self.0.path());
        command
    }

    /// The standard output and standard error of a command that must succeed.
    pub fn succeed(&self, line: &str) -> (String, String) {
        texts(self.command(line).output().unwrap(), 0)
    }

    /// The one document that a command prints under `--json`.
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.succeed(&format!("{line} --json")).0).unwrap()
    }

    /// Asserts that a command exits with `status`, prints nothing, and says each of `words`.
    pub fn fail(&self, line: &str, status: i32, words: &[&str]) {
        let (stdout, stderr) = texts(self.command(line).output().unwrap(), status);
        assert_eq!(stdout, "", "{line}");
        for word in words {
            assert!(stderr.contains(word), "{line}: no `{word}` in: {stderr}");
        }
    }

    /// As [`fail`](Self::fail) for bad input, which must leave every file as it was.
    pub fn refuse(&self, line: &str, words: &[&str]) {
        let before = self.tree("");
        self.fail(line, 2, words);
        assert!(self.tree("") == before, "{line} changed the folder");
    }

    pub fn start(&self, line: &str) -> Running {
        Running::start(self.command(line))
    }

    /// The lines of a run's log.
    pub fn rounds(&self, run: &str) -> Vec<Value> {
        let log = fs::read_to_string(self.path(run).join("rounds.jsonl")).unwrap();
        log.lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// How many rounds a run has logged so far.
    pub fn logged(&self, run: &str) -> usize {
        let log = fs::read(self.path(run).join("rounds.jsonl")).unwrap_or_default();
        log.iter().filter(|&&byte| byte == b'\n').count()
    }

    /// Everything under `folder`, with the contents of each file.
    pub fn tree(&self, folder: &str) -> Tree {
        tree(&self.path(folder))
    }

    /// Asserts that two runs stored the same bytes. A report may name its own folder.
    pub fn assert_same_run(&self, one: &str, other: &str) {
        let (one, other) = (self.tree(one), self.tree(other));
        assert_eq!(
            one.keys().collect::<Vec<_>>(),
            other.keys().collect::<Vec<_>>()
        );
        for (name, contents) in &one {
            let is_report = name.ends_with("report.html") || name.starts_with("plots");
            assert!(is_report || other[name] == *contents, "{name:?} differs");
        }
    }
}

pub type Tree = BTreeMap<PathBuf, Option<Vec<u8>>>;

pub fn tree(root: &Path) -> Tree {
    let (mut tree, mut folders) = (Tree::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
        {
            tree.insert(
                path.strip_prefix(root).unwrap().into(),
                fs::read(&path).ok(),
            );
            folders.extend(path.is_dir().then_some(path));
        }
    }
    tree
}

pub fn texts(output: Output, status: i32) -> (String, String) {
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert_eq!(output.status.code(), Some(status), "{stderr}");
    assert!(!stderr.contains("panicked"), "{stderr}");
    (stdout, stderr)
}

/// A command in the background. Dropping it sends SIGKILL.
pub struct Running(pub Child);

impl Running {
    pub fn start(mut command: Command) -> Self {
        command.stdout(Stdio::null()).stderr(Stdio::null());
        Self(command.spawn().unwrap())
    }

    /// Sends the signal of this name, such as `INT`.
    pub fn signal(&self, name: &str) {
        let line = format!("kill -{name} {}", self.0.id());
        assert!(
            Command::new("sh")
                .args(["-c", &line])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Waits for `condition`, which must come true before the command ends.
    pub fn until(&mut self, mut condition: impl FnMut() -> bool) {
        let deadline = Instant::now() + Duration::from_secs(600);
        loop {
            let has_ended = self.0.try_wait().unwrap().is_some();
            if condition() {
                return;
            }
            assert!(
                !has_ended && Instant::now() < deadline,
                "the command ended or hung"
            );
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

/// The number under `key` in each of `rows`.
pub fn column(rows: &[Value], key: &str) -> Vec<f64> {
    rows.iter().map(|row| number(&row[key])).collect()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} is not {expected} ± {tolerance}"
    );
}
