use airsum_formats::text;

use crate::assert_refused;

#[test]
fn every_encoding_and_line_end_gives_the_same_text() {
    let clean = "a = \"µs\"\nb = 2\n";
    for mark in ["", "\u{feff}"] {
        for end in ["\n", "\r\n", "\r", "\r\r\n"] {
            let typed = format!("{mark}{}", clean.replace('\n', end));
            for bytes in [
                typed.clone().into_bytes(),
                typed.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                typed.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            ] {
                assert_eq!(text::decode(bytes, "f").unwrap(), clean);
            }
        }
    }
}

#[test]
fn what_is_not_text_is_named() {
    let decode = |bytes: &[u8]| text::decode(bytes.to_vec(), "f");
    assert_refused(decode(b"a\n5 \xb5s"), &["f, line 2", "0xB5", "UTF-8"]);
    assert_refused(decode(b"\xff\xfea\0b"), &["UTF-16"]);
    assert_refused(decode(b"abc\0"), &["zero bytes"]);
}

#[test]
fn missing_and_oversized_files_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("big.toml");
    assert_refused(text::read(&path), &["big.toml: no such file"]);
    std::fs::File::create(&path)
        .unwrap()
        .set_len(text::MAX_BYTES + 1)
        .unwrap();
    assert_refused(text::read(&path), &["big.toml", "16 MiB"]);
}
