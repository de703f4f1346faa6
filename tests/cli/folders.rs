//! Where runs go, and what they may overwrite.

use crate::shell::{SMALL, Shell};

const TRAIN: &str = "train --air additive --rounds 2";

#[test]
fn runs_without_a_folder_get_new_ones() {
    let shell = Shell::new();
    for folder in [
        "runs/train-digits",
        "runs/train-digits-2",
        "runs/train-digits-3",
    ] {
        assert_eq!(shell.json(TRAIN)["folder"], folder);
        for file in [
            "experiment.toml",
            "rounds.jsonl",
            "model.safetensors",
            "checkpoint.safetensors",
            "report.html",
        ] {
            assert!(shell.path(folder).join(file).is_file(), "{file}");
        }
    }
    assert_eq!(
        shell.json("train --resume")["folder"],
        "runs/train-digits-3"
    );
}

#[test]
fn resuming_takes_the_latest_folder_that_holds_a_run() {
    let shell = Shell::new();
    shell.succeed(TRAIN);
    shell.write("mine.toml", "snr_db = 7");
    shell.succeed(&format!("{TRAIN} mine.toml"));
    std::fs::create_dir(shell.path("runs/train-mine-2")).unwrap();
    for (name, folder) in [
        ("", "runs/train-mine"),
        ("mine.toml", "runs/train-mine"),
        ("digits", "runs/train-digits"),
    ] {
        assert_eq!(
            shell.json(&format!("{TRAIN} {name} --resume"))["folder"],
            folder
        );
    }
}

#[test]
fn replacing_a_run_spares_what_a_user_put_in_its_subfolders() {
    let shell = Shell::new();
    shell.succeed("compare --air additive --rounds 2 --out run");
    let mine = ["run/plots/figure.svg", "run/schemes/equal/seed-0/notes.txt"];
    mine.iter().for_each(|name| shell.write(name, "mine"));
    shell.succeed("measure --air additive --out run --force");
    assert!(mine.iter().all(|name| shell.path(name).exists()));
    for gone in [
        "plots/accuracy.svg",
        "schemes/quadratic",
        "schemes/equal/seed-0/rounds.jsonl",
    ] {
        assert!(!shell.path("run").join(gone).exists(), "{gone}");
    }
}

#[test]
fn a_run_is_replaced_only_when_asked_and_only_by_one_that_starts() {
    let shell = Shell::new();
    shell.write("run/notes.txt", "mine");
    shell.succeed("compare --air additive --rounds 2 --out run");
    shell.refuse(
        &format!("{TRAIN} --out run"),
        &["already holds a run", "--force", "--resume"],
    );
    shell.refuse("measure --air additive --out run", &["already holds a run"]);
    shell.refuse(
        "compare mnist-iid --data nowhere --out run --force",
        &["nowhere"],
    );

    shell.succeed(&format!("{TRAIN} --out run --force"));
    assert_eq!(shell.logged("run"), 2);
    assert!(!shell.path("run/schemes").exists() && shell.path("run/notes.txt").exists());
}

#[test]
fn files_that_no_run_wrote_are_never_overwritten() {
    let shell = Shell::new();
    shell.write("mine/model.safetensors", "precious");
    for flag in ["", "--force", "--resume"] {
        shell.refuse(
            &format!("{TRAIN} --out mine {flag}"),
            &["not a run folder", "model.safetensors"],
        );
    }
    shell.refuse(
        &format!("{TRAIN} --out mine/model.safetensors"),
        &["a file is in the way"],
    );
}

#[test]
#[cfg(unix)]
fn two_processes_cannot_share_a_folder() {
    let shell = Shell::new();
    let line = format!("train --air additive --rounds 1000000 {SMALL} --out run --resume");
    let mut first = shell.start(&line);
    first.until(|| shell.logged("run") > 0);
    shell.fail(&line, 2, &["another airsum is writing"]);
}
