use airsum_formats::table;

use crate::assert_refused;

#[test]
fn untidy_tables_give_the_same_numbers() {
    for text in [
        "1.5,-2\n0.25,3000\n",
        "a,b\n1.5, -2\n\n,\n0.25 , 3e3,\n",
        "Run 3; second try\n\na,b\n1.5,-2\n0.25,3000",
        "Weights;\na;b\n1,5;-2\n0,25;3.000,0\n",
        "sep=;\n1,5;−2\n0,25;3 000\n",
        "1,5\t-2\n0,25\t3000\n",
        "\"1,5\",\"-2\"\n\"0,25\",\"3000\"\n",
        "# made by savetxt\n 1.5e+00  -2.0e+00\n2.5e-01 3.0e+03\n# end\n",
        "1.5|-2\n0.25|3000\n",
        ",a,b\n,1.5,-2\n,0.25,3000\n",
        ",a,b\n0,1.5,-2\n1,0.25,3000\n",
        ",0,1\n0,1.5,-2\n1,0.25,3000\n",
    ] {
        let table = table::parse(text, "t").unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(
            (table.columns, table.values),
            (2, vec![1.5, -2.0, 0.25, 3000.0]),
            "{text:?}"
        );
    }
}

#[test]
fn the_header_and_the_lines_are_kept() {
    let table = table::parse("Title\n\nx,\"y, z\"\n1,2\n\n\n3,4\n", "t").unwrap();
    assert_eq!(table.header, ["x", "y, z"]);
    assert_eq!(
        table::parse("t,v\n[s],-\n1.5,2\n", "t").unwrap().header,
        ["t", "v"]
    );
    assert_eq!(table.lines, [4, 7]);
    assert_eq!(table.rows().last(), Some(&[3.0, 4.0][..]));
}

#[test]
fn a_lone_comma_is_settled_by_the_file_or_named() {
    let values = |text| table::parse(text, "t").map(|table| table.values);
    assert_refused(values("1,5\n2,25\n"), &["line 1", "ambiguous", "sep=;"]);
    assert_eq!(values("sep=;\n1,5\n2,25\n").unwrap(), [1.5, 2.25]);
    assert_eq!(values("sep=,\n1,5\n2,25\n").unwrap(), [1.0, 5.0, 2.0, 25.0]);
    assert_eq!(values("a,b\n1,5\n").unwrap(), [1.0, 5.0]);
    assert_eq!(values("1,5\n2,05\n").unwrap(), [1.5, 2.05]);
    assert_eq!(values("1,234;0,5\n").unwrap(), [1.234, 0.5]);
}

#[test]
fn no_damaged_row_is_skipped() {
    for (text, parts) in [
        ("", &["empty"][..]),
        ("a,b\n", &["no row of numbers"]),
        ("1.5,2x\n3,4\n", &["line 1, column 2", "`2x`"]),
        ("0.5x\n0.25\n", &["line 1", "`0.5x`"]),
        ("n/a\n0.25\n", &["line 1", "`n/a`"]),
        ("#N/A\n0.25\n", &["line 1", "#N/A"]),
        ("1.5,,3\n1,2,3\n", &["line 1, column 2", "empty"]),
        ("1.5,2\n3,NaN\n", &["line 2, column 2", "`NaN`"]),
        ("1.5,2\n3\n", &["line 2", "line 1 has 2"]),
        (",2.5\n3,4\n", &["line 2"]),
        ("1.5,2\nTotal,2\n", &["line 2", "`Total`"]),
        ("1,234;5\n", &["`1,234` is ambiguous"]),
        ("1.234;0,5\n", &["`1.234` is ambiguous"]),
        ("a,b\n1,5,2,5\n", &["2 names", "semicolons"]),
        ("0,1,2\n0.5,1.5,2.5\n", &["line 1", "names, or values"]),
    ] {
        assert_refused(table::parse(text, "t"), parts);
    }
}

#[test]
fn formulas_become_text() {
    assert_eq!(table::safe_text("=1+1"), "'=1+1");
    assert_eq!(table::safe_text(" @SUM(A1)"), "' @SUM(A1)");
    assert_eq!(table::safe_text("equal"), "equal");
}
