//! How the process behaves towards its machine: streams, ports, signals and memory.

use std::fs;
use std::process::Stdio;

use crate::shell::{Running, SMALL, Shell, texts};

#[test]
fn a_strangers_config_changes_nothing_and_opens_no_port() {
    let line = format!("train --rounds 2 {SMALL} --out run --json");
    let expected = Shell::new().succeed(&line);
    for config in [
        "log_level = \"verbose\"",
        "log_level = \"trace\"\nctrlport_enable = true\nctrlport_bind = \"127.0.0.1:0\"\nbuffer_size = 8",
        "this is [not TOML",
    ] {
        let shell = Shell::new();
        shell.write("config.toml", config);
        assert_eq!(shell.succeed(&line), expected, "{config}");

        let mut running = shell.start(&format!("train --rounds 100000 {SMALL} --out long"));
        running.until(|| shell.logged("long") >= 3);
        let descriptors = fs::read_dir(format!("/proc/{}/fd", running.0.id())).unwrap();
        // Standard input is inherited, and may be anything.
        for descriptor in descriptors
            .flatten()
            .filter(|entry| entry.file_name() != "0")
        {
            let target = fs::read_link(descriptor.path()).unwrap_or_default();
            assert!(!target.to_string_lossy().starts_with("socket:"), "{config}");
        }
    }
}

#[test]
fn closed_streams_are_no_panic() {
    let shell = Shell::new();
    let closed = || Stdio::from(std::io::pipe().unwrap().1);
    for line in [
        "plan --all",
        "plan --json",
        "completions bash",
        "train --air additive --rounds 2",
    ] {
        texts(shell.command(line).stdout(closed()).output().unwrap(), 0);
    }
    texts(
        shell
            .command("train digts")
            .stderr(closed())
            .output()
            .unwrap(),
        2,
    );
    let full = fs::File::create("/dev/full").unwrap();
    let (_, stderr) = texts(shell.command("plan").stdout(full).output().unwrap(), 1);
    assert!(stderr.contains("standard output"), "{stderr}");
}

#[test]
fn an_interrupt_ends_the_run_with_its_checkpoint_in_place() {
    let shell = Shell::new();
    let mut running = shell.start(&format!(
        "train --air additive --rounds 1000000 {SMALL} --out run"
    ));
    running.until(|| shell.logged("run") >= 2);
    running.signal("INT");
    assert_eq!(running.0.wait().unwrap().code(), Some(130));
    assert!(shell.path("run/checkpoint.safetensors").exists());
}

#[test]
fn memory_stays_flat_over_5000_rounds() {
    let shell = Shell::new();
    // The run is longer, so that it is still going when round 5,000 is looked at.
    let mut command = shell.command(&format!(
        "train --rounds 100000 --power-law equal {SMALL} --out run"
    ));
    // The allocator otherwise grows in huge pages of 2 MB and returns memory on a timer, which
    // can both fake a leak and hide one.
    command.envs([("MIMALLOC_ALLOW_THP", "0"), ("MIMALLOC_PURGE_DELAY", "0")]);
    let mut running = Running::start(command);
    let status = format!("/proc/{}/status", running.0.id());
    let resident_kb = || -> u64 {
        let status = fs::read_to_string(&status).unwrap();
        let line = status.lines().find(|line| line.starts_with("RssAnon:"));
        line.unwrap()
            .split_whitespace()
            .nth(1)
            .unwrap()
            .parse()
            .unwrap()
    };
    // The least of several readings, since one may fall on a checkpoint's buffers.
    let mut least_kb_after = |rounds: usize| {
        let pause = || std::thread::sleep(std::time::Duration::from_millis(50));
        running.until(|| {
            pause();
            shell.logged("run") >= rounds
        });
        let readings = (0..8).map(|_| {
            pause();
            resident_kb()
        });
        readings.min().unwrap()
    };
    let (early, late) = (least_kb_after(1000), least_kb_after(5000));
    println!("{early} kB after round 1,000, and {late} kB after round 5,000");
    assert!(late <= early + 1024, "{early} kB grew to {late} kB");
}

#[test]
fn help_has_examples_and_completions_have_the_flags() {
    let shell = Shell::new();
    for command in ["", "train", "compare", "plan", "measure", "presets"] {
        assert!(
            shell
                .succeed(&format!("{command} --help"))
                .0
                .contains("Examples:\n  airsum")
        );
    }
    for name in ["bash", "zsh", "fish"] {
        assert!(
            shell
                .succeed(&format!("completions {name}"))
                .0
                .contains("power-law")
        );
    }
}
