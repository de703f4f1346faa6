//! Bad input exits with 2, names its cause and writes nothing.

use airsum::model_file::{Dtype, Tensor, TensorFile};

use crate::workspace::Workspace;

#[test]
fn aggregate_refuses_bad_files_and_flags() {
    let here = Workspace::new();
    here.save_array("a.npy", &[2, 2], Dtype::F32, &[1.0; 4]);
    here.save_array("flat.npy", &[4], Dtype::F32, &[1.0; 4]);
    here.save_array("nan.npy", &[2, 2], Dtype::F32, &[1.0, 1.0, f32::NAN, 1.0]);
    here.save_array("cube.npy", &[1, 2, 2], Dtype::F32, &[1.0; 4]);
    let mut counts = Tensor::new("", vec![2], Dtype::U8);
    counts.exact = vec![1, 2];
    here.save("counts.npy", &TensorFile::new(vec![counts], Vec::new()));
    here.write("empty.npy", "");
    here.write("cut.npy", here.bytes("a.npy").split_last().unwrap().1);
    here.write("commas.csv", "1,5\n2,5\n");
    here.write("m.npy", "an earlier result");
    for (arguments, parts) in [
        (
            "a.npy gone.npy --out m.npy",
            &["gone.npy", "no such file"][..],
        ),
        ("a.npy empty.npy --out m.npy", &["empty.npy", "is empty"]),
        (
            "a.npy cut.npy --out m.npy --record r",
            &["cut.npy", "cut off"],
        ),
        ("a.npy nan.npy --out m.npy", &["nan.npy", "[1, 0]", "NaN"]),
        (
            "a.npy flat.npy --out m.npy",
            &["flat.npy", "[4]", "a.npy", "[2, 2]"],
        ),
        (
            "commas.csv --out m.csv",
            &["commas.csv, line 1", "ambiguous"],
        ),
        ("counts.npy --out m.npy", &["counts.npy", "float32"]),
        (". --out m.npy", &["folder"]),
        ("a.npy --out ./a.npy", &["also an input"]),
        ("a.npy --out gone/m.npy", &["gone/m.npy", "folder"]),
        ("a.npy --out m.pt", &["m.pt", ".safetensors"]),
        ("cube.npy --out m.csv", &["m.csv", "[1, 2, 2]"]),
        (
            "a.npy a.npy --weights 1 --out m.npy",
            &["--weights", "for 2"],
        ),
        (
            "a.npy a.npy --weights -1,2 --out m.npy",
            &["--weights", "-1"],
        ),
        (
            "a.npy a.npy --weights 0,0 --out m.npy",
            &["--weights", "add up to 0"],
        ),
        (
            "a.npy a.npy --weights nan,1 --out m.npy",
            &["--weights", "nan"],
        ),
        ("a.npy --repeats 0 --out m.npy", &["--repeats"]),
        ("a.npy --record r --out m.npy", &["record"]),
    ] {
        here.refuses(&format!("aggregate --air additive {arguments}"), parts);
    }
}

#[cfg(unix)]
#[test]
fn an_input_is_not_overwritten_through_a_link() {
    let here = Workspace::new();
    here.save_array("a.npy", &[1], Dtype::F32, &[1.0]);
    std::os::unix::fs::symlink("a.npy", here.path("link.npy")).unwrap();
    here.refuses(
        "aggregate a.npy --air additive --out link.npy",
        &["also an input"],
    );
}
