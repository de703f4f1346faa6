//! Small files in each data set's format.

use std::fs;
use std::io::Write;
use std::path::Path;

use airsum_formats::tensor::{self, Dtype, Tensor, TensorFile};
use flate2::{Compression, write::GzEncoder};
use serde_json::json;

pub type Files = Vec<(String, Vec<u8>)>;

pub fn write(folder: &Path, files: &Files) {
    for (name, bytes) in files {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
}

pub fn folder_of(files: &Files) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path(), files);
    folder
}

pub fn one(name: &str, bytes: impl Into<Vec<u8>>) -> Files {
    vec![(name.into(), bytes.into())]
}

pub fn within(folder: &str, files: Files) -> Files {
    files
        .into_iter()
        .map(|(name, bytes)| (format!("{folder}/{name}"), bytes))
        .collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn tar(files: &Files) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    archive.into_inner().unwrap()
}

fn pixels(count: usize) -> impl Iterator<Item = u8> {
    (0..count).map(|i| (i * i % 251) as u8)
}

/// Six training images and three test images.
pub fn idx() -> Files {
    let header = |words: &[u32]| {
        words
            .iter()
            .flat_map(|word| word.to_be_bytes())
            .collect::<Vec<u8>>()
            .into_iter()
    };
    let part = |(name, count): (&str, u32)| {
        [
            (
                format!("{name}-images-idx3-ubyte"),
                header(&[0x803, count, 28, 28])
                    .chain(pixels(784 * count as usize))
                    .collect(),
            ),
            (
                format!("{name}-labels-idx1-ubyte"),
                header(&[0x801, count]).chain(0..count as u8).collect(),
            ),
        ]
    };
    [("train", 6), ("t10k", 3)]
        .into_iter()
        .flat_map(part)
        .collect()
}

/// Two training batches and the test batch, of two images each.
pub fn cifar() -> Files {
    let batch = |first: u8| {
        (first..first + 2)
            .flat_map(|label| [label].into_iter().chain(pixels(3072)))
            .collect()
    };
    vec![
        ("data_batch_1.bin".into(), batch(0)),
        ("data_batch_3.bin".into(), batch(2)),
        ("test_batch.bin".into(), batch(4)),
    ]
}

pub const WINDOW: usize = 10;
/// 30 and 20 examples, and a role too short for one.
const ROLES: [(&str, &str); 3] = [
    ("a", "Now is the winter of our discontent made"),
    ("b", "To be, or not to be: that is é"),
    ("c", "Exit."),
];

pub fn roles() -> Files {
    let lines = |text: &str| text.replace(" the ", "\r\n  the ").into_bytes();
    ROLES
        .iter()
        .map(|(name, text)| (format!("{name}.txt"), lines(text)))
        .chain(one("d.txt", ""))
        .collect()
}

/// The examples of each role between two fifths of them.
pub fn leaf(from: usize, to: usize) -> Vec<u8> {
    let mut file = json!({"users": [], "num_samples": [], "user_data": {}});
    for (name, text) in ROLES {
        let characters: Vec<char> = text.chars().collect();
        let all: Vec<_> = characters.windows(WINDOW + 1).collect();
        let kept = &all[all.len() * from / 5..all.len() * to / 5];
        let (x, y): (Vec<String>, Vec<char>) = kept
            .iter()
            .map(|example| (String::from_iter(&example[..WINDOW]), example[WINDOW]))
            .unzip();
        file["users"].as_array_mut().unwrap().push(json!(name));
        file["num_samples"]
            .as_array_mut()
            .unwrap()
            .push(json!(kept.len()));
        file["user_data"][name] = json!({"x": x, "y": y});
    }
    file.to_string().into_bytes()
}

/// Twenty rows of two features, an owner and a label.
pub fn rows() -> impl Iterator<Item = (f32, f32, i64, i64)> + Clone {
    (0..20).map(|row| {
        (
            row as f32 / 4.0,
            1.5 - (row % 3) as f32,
            row % 2 - 1,
            row % 3,
        )
    })
}

pub fn csv() -> String {
    rows().fold("a,b,site,label\n".into(), |text, (a, b, site, label)| {
        text + &format!("{a},{b},{site},{label}\n")
    })
}

/// The same rows as arrays, once for each suffix.
pub fn npz(suffixes: &[&str]) -> Vec<u8> {
    let integers = |name: String, values: Vec<i64>| {
        let mut array = Tensor::new(name, vec![20], Dtype::I64);
        array.exact = values.into_iter().flat_map(i64::to_le_bytes).collect();
        array
    };
    let mut file = TensorFile::default();
    for suffix in suffixes {
        file.tensors
            .push(Tensor::new(format!("X{suffix}"), vec![20, 2], Dtype::F64));
        file.values.extend(rows().flat_map(|row| [row.0, row.1]));
        file.tensors.push(integers(
            format!("site{suffix}"),
            rows().map(|row| row.2).collect(),
        ));
        file.tensors.push(integers(
            format!("y{suffix}"),
            rows().map(|row| row.3).collect(),
        ));
    }
    let folder = tempfile::tempdir().unwrap();
    tensor::write(folder.path().join("rows.npz"), &file).unwrap();
    fs::read(folder.path().join("rows.npz")).unwrap()
}
