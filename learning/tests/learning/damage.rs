//! Every reader on files that are cut off or altered.

use airsum_learning::{Federation, NoiseFree};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::experiment::{fedavg, load, on_data, run, sizes};
use crate::samples::{self, Files, folder_of, gzip, one, tar};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Settings, files, and whether the format can tell that it was cut off.
fn formats() -> Vec<(Value, Files, bool)> {
    let (mnist, cifar, table) = (
        json!({"set": "mnist"}),
        json!({"set": "cifar10"}),
        json!({"set": "table"}),
    );
    let text = json!({"set": "shakespeare", "window": samples::WINDOW});
    vec![
        (mnist.clone(), samples::idx(), true),
        (
            mnist,
            samples::idx()
                .into_iter()
                .map(|(name, bytes)| (name, gzip(&bytes)))
                .collect(),
            true,
        ),
        (cifar.clone(), samples::cifar(), false),
        (
            cifar.clone(),
            one("cifar-10-binary.tar", tar(&samples::cifar())),
            false,
        ),
        (
            cifar,
            one("cifar-10-binary.tar.gz", gzip(&tar(&samples::cifar()))),
            true,
        ),
        (text.clone(), samples::roles()[..2].to_vec(), false),
        (
            text.clone(),
            one("shakespeare.tar.xz", *include_bytes!("roles.tar.xz")),
            true,
        ),
        (text, one("all.json", samples::leaf(0, 5)), true),
        (table.clone(), one("rows.csv", samples::csv()), false),
        (
            table.clone(),
            one(
                "rows.csv",
                samples::csv()
                    .replace(",0\n", ",cat\n")
                    .replace(",1\n", ",eel\n")
                    .replace(",2\n", ",fox\n"),
            ),
            false,
        ),
        (
            table,
            one("rows.npz", samples::npz(&["_train", "_test"])),
            true,
        ),
    ]
}

/// Whether the files are accepted. Those that are must be fit to train on.
fn is_accepted(data: Value, files: &Files) -> bool {
    let folder = folder_of(files);
    match fedavg(&on_data(data, folder.path(), 1), 1).and_then(Federation::load) {
        Ok(federation) => {
            // An altered number can be large enough to diverge, which is no fault of the reader.
            assert!(
                run(&federation, &mut NoiseFree)
                    .err()
                    .is_none_or(|error| error.to_string().contains("diverged"))
            );
            true
        }
        Err(error) => {
            assert!(error.is_bad_input(), "{error}");
            false
        }
    }
}

#[test]
fn the_undamaged_files_are_read() {
    for (data, files, _) in formats() {
        assert!(sizes(&load(data, folder_of(&files).path(), 1).unwrap()).0 > 0);
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn cut_files_never_panic_and_are_refused_where_it_shows(file: Index, length: Index) {
        for (data, mut files, shows) in formats() {
            let (name, bytes) = file.get_mut(&mut files);
            bytes.truncate(length.index(bytes.len()));
            let what = format!("{name} cut to {} bytes", bytes.len());
            prop_assert!(!(is_accepted(data, &files) && shows), "{}", what);
        }
    }

    #[test]
    fn altered_files_never_panic(file: Index, changes in prop::collection::vec(any::<(Index, bool, u8)>(), 1..4)) {
        for (data, mut files, _) in formats() {
            let (_, bytes) = file.get_mut(&mut files);
            for (place, in_header, value) in &changes {
                let place = place.index(if *in_header { bytes.len().min(32) } else { bytes.len() });
                bytes[place] = *value;
            }
            is_accepted(data, &files);
        }
    }
}
