//! Single arrays through `aggregate`.

use airsum::model_file::Dtype;

use crate::workspace::{Workspace, noise, snr_db};

#[test]
fn mixed_formats_give_the_weighted_mean_in_the_first_files_shape_and_type() {
    let here = Workspace::new();
    here.save_array("a.npy", &[2, 2], Dtype::F64, &[4.0, 8.0, 0.0, -4.0]);
    here.save_array("b.safetensors", &[2, 2], Dtype::Bf16, &[4.0, 0.0, 4.0, 4.0]);
    here.write("c.csv", "0,16\n2.0,0\n");
    here.stdout("aggregate a.npy b.safetensors c.csv --weights 2,1,1 --air noise-free --out m.npy");
    let mean = here.load("m.npy");
    assert_eq!(mean.values, [3.0, 8.0, 1.5, -1.0]);
    assert_eq!(
        (&mean.tensors[0].shape[..], mean.tensors[0].dtype),
        (&[2, 2][..], Dtype::F64)
    );
}

#[test]
fn a_spreadsheets_csv_gives_the_same_result_as_a_clean_one() {
    let here = Workspace::new();
    here.write("clean.csv", "w,b\n0.5,-1.25\n2,0.003\n");
    let saved = "\u{feff}Client 1;\r\n;\r\nw;b\r\n0,5;-1,25\r\n\r\n2;3,00E-03\r\n";
    here.write(
        "saved.csv",
        saved
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    here.stdout("aggregate saved.csv clean.csv --air noise-free --out m.csv");
    assert_eq!(here.bytes("m.csv"), b"w,b\n0.5,-1.25\n2.0,0.003\n");
}

#[test]
fn the_reported_snr_is_that_of_the_written_file() {
    let here = Workspace::new();
    let [a, b] = [1, 2].map(|seed| noise(seed, 24_000, 0.1));
    here.save_array("a.npy", &[20, 30, 40], Dtype::F32, &a);
    here.save_array("b.npy", &[20, 30, 40], Dtype::F32, &b);
    let line = "aggregate a.npy b.npy --air awgn --snr-db 10 --repeats 4 --out";
    let result = here.json(&format!("{line} m.npy"));
    let measured = snr_db(&[&a, &b], &here.load("m.npy").values);
    assert!((measured - 16.02).abs() < 0.3, "{measured}");
    for (key, tolerance) in [
        ("snr_db", 0.01),
        ("estimated_snr_db", 1.0),
        ("predicted_snr_db", 1.0),
    ] {
        assert!(
            (result[key].as_f64().unwrap() - measured).abs() < tolerance,
            "{result}"
        );
    }
    assert!(result["airtime_s"].as_f64() > Some(0.0) && result["truncated_share"] == 0.0);

    here.stdout(&format!("{line} same.npy"));
    here.stdout(&format!("{line} other.npy --seed 1"));
    assert!(here.bytes("same.npy") == here.bytes("m.npy"));
    assert!(here.bytes("other.npy") != here.bytes("m.npy"));
}

#[test]
fn csv_columns_are_matched_by_name() {
    let here = Workspace::new();
    here.write("a.csv", "w,b\n1.0,10.0\n");
    here.write("b.csv", "b,w\n30.0,3.0\n");
    here.stdout("aggregate a.csv b.csv --air noise-free --out m.csv");
    assert_eq!(here.bytes("m.csv"), b"w,b\n2.0,20.0\n");
}
