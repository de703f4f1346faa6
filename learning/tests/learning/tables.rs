//! A user's own table.

use airsum_learning::{Dataset, Shard};
use serde_json::json;

use crate::experiment::{assert_refused, fedavg, fingerprint, load, on_data, sizes};
use crate::samples::{self, folder_of, one};

#[test]
fn a_table_reads_alike_however_it_was_saved() {
    let data = json!({"set": "table", "client_column": "site", "partition": "natural"});
    let clean = folder_of(&one("rows.csv", samples::csv()));
    assert_eq!(
        sizes(&load(data.clone(), clean.path(), 2).unwrap()),
        (16, 4)
    );
    let spreadsheet = format!(
        "\u{feff}{}",
        samples::csv()
            .replace(',', ";")
            .replace('.', ",")
            .replace('\n', "\r\n")
    );
    let pandas = samples::rows().zip(0..).fold(
        ",Label,site,a,b\n".to_owned(),
        |text, ((a, b, site, label), row)| text + &format!("{row},{label},{site},{a},{b}\n"),
    );
    let r = samples::rows().zip(1..).fold(
        "\"label\",\"site\",\"a\",\"b\"\n".to_owned(),
        |text, ((a, b, site, label), row)| text + &format!("\"{row}\",{label},{site},{a},{b}\n"),
    );
    for files in [
        one("rows.csv", r),
        one(
            "rows.csv",
            spreadsheet
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<u8>>(),
        ),
        one("rows.csv", spreadsheet),
        one("rows.csv", pandas),
        one("rows.npz", samples::npz(&[""])),
    ] {
        assert!(
            fingerprint(data.clone(), folder_of(&files).path(), 2)
                == fingerprint(data.clone(), clean.path(), 2)
        );
    }
    let split = folder_of(&one("rows.npz", samples::npz(&["_train", "_test"])));
    assert_eq!(sizes(&load(data, split.path(), 2).unwrap()), (20, 20));
}

/// The sample table with names for its sites and labels, which sort as the clients and classes do.
fn named(header: &str) -> String {
    let row = |(a, b, site, label): (f32, f32, i64, i64)| {
        let label = ["10.0.0.1", "none", "\"red, dark\""][label as usize];
        format!(
            "{a},{b},ward {},{label}\n",
            if site < 0 { "B" } else { "A" }
        )
    };
    header.to_owned() + &samples::rows().map(row).collect::<String>()
}

#[test]
fn labels_and_clients_may_be_names() {
    let data = json!({"set": "table", "client_column": "3", "partition": "natural"});
    let trained =
        |text: String| fingerprint(data.clone(), folder_of(&one("rows.csv", text)).path(), 2);
    let expected = trained(samples::csv());
    let european = named("a;b;site;label\n")
        .replace(", ", " ")
        .replace(',', ";")
        .replace('.', ",");
    for text in [
        named(""),
        named("Animals seen\n\na,b,site,kind\n") + ",,,\n",
        european,
        named("# units: m; s\n"),
        named("a|b|site|label\n").replace(',', "|"),
    ] {
        assert!(trained(text.clone()) == expected, "{text}");
    }

    let folder = folder_of(&one("rows.csv", named("")));
    let own = fedavg(&on_data(data, folder.path(), 2), 1).unwrap();
    assert_refused(Shard::load_own(&own, folder.path()), &["labels are names"]);
}

#[test]
fn standardising_removes_the_units() {
    let loss = |scale: f32, offset: f32| {
        let text: String = samples::rows()
            .map(|(a, b, _, label)| format!("{},{b},7,{label}\n", a * scale + offset))
            .collect();
        fingerprint(
            json!({"set": "table", "standardise": true}),
            folder_of(&one("rows.csv", text)).path(),
            2,
        )
        .1[0]
            .training_loss
    };
    assert!((loss(1.0, 0.0) - loss(1000.0, 5e4)).abs() < 1e-5);
}

#[test]
fn a_host_takes_all_of_its_own_table() {
    let folder = folder_of(&one("rows.csv", samples::csv()));
    let with = |data| fedavg(&on_data(data, folder.path(), 2), 1).unwrap();
    assert_eq!(
        Shard::load_own(&with(json!({"set": "table"})), folder.path())
            .unwrap()
            .len(),
        20
    );
    assert_eq!(
        sizes(&Dataset::load_test(&with(json!({"set": "table"})), folder.path()).unwrap()),
        (0, 20)
    );
    assert_refused(
        Shard::load_own(
            &with(json!({"set": "table", "standardise": true})),
            folder.path(),
        ),
        &["data.standardise"],
    );
}

#[test]
fn a_bad_table_is_refused_by_its_place() {
    for (text, mut data, words) in [
        (
            "1,2,0\n3,4,0.5\n".into(),
            json!({}),
            "line 2: the label is 0.5",
        ),
        ("1,2,0\n3,4,-1\n".into(), json!({}), "the label is -1"),
        ("1,2,0\n3,1e60,1\n".into(), json!({}), "line 2: 1e60"),
        ("1,2,0\n3,4,0\n".into(), json!({}), "every label is 0"),
        (
            named("a,b,site,label\n"),
            json!({}),
            "column \"site\" holds text",
        ),
        (
            named("400,410,site,kind\n"),
            json!({}),
            "line 1: this row is ambiguous",
        ),
        (
            "1,2,0\n3,4,1\n5,6,l\n".into(),
            json!({}),
            "line 3, column 3",
        ),
        (
            "1,2,cat\n3,4,NA\n5,6,eel\n".into(),
            json!({}),
            "line 2, column 3: `NA` is read as a missing",
        ),
        (
            "1,x,cat\n3,4,eel\n5,6,eel\n".into(),
            json!({}),
            "line 1, column 2",
        ),
        (
            "cat,1,2\n#red,3,4\neel,5,6\n".into(),
            json!({}),
            "line 2: `#red` is ambiguous",
        ),
        (named("") + "the end\n", json!({}), "line 21"),
        (
            (0..30).map(|row| format!("1,0,id{row}\n")).collect(),
            json!({}),
            "30 different names",
        ),
        ("0\n1\n".into(), json!({}), "0 features"),
        (
            samples::csv(),
            json!({"label_column": "lable"}),
            "did you mean \"label\"",
        ),
        (
            samples::csv(),
            json!({"client_column": "label"}),
            "same column",
        ),
        (samples::csv(), json!({"features": 5}), "3 features"),
        (samples::csv(), json!({"classes": 2}), "data.classes"),
    ] {
        data["set"] = json!("table");
        assert_refused(
            load(data, folder_of(&one("rows.csv", text)).path(), 1),
            &["rows.csv", words],
        );
    }
}
