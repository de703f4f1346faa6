//! Programs that we did not write open the virtual driver.

use crate::bench::{Bench, finish};

#[test]
fn soapysdrutil_finds_only_our_module_and_probes_both_profiles() {
    let bench = Bench::new("");
    let info = finish(bench.command("SoapySDRUtil").arg("--info")).stdout;
    assert_eq!(info.matches("Module found").count(), 1, "{info}");
    assert!(info.contains("Available factories... airsum\n"), "{info}");
    for (profile, expected) in [
        ("usrp", "Timestamps: YES"),
        ("hackrf", "LNA gain range: [0, 40"),
    ] {
        let probe = format!("--probe=driver=airsum,profile={profile},serial=server");
        let outcome = finish(bench.command("SoapySDRUtil").arg(probe));
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        assert!(outcome.stdout.contains(expected), "{}", outcome.stdout);
    }
}
