fn main() {
    // Decided here, so that without a server, or the right to mount, its tests show as ignored instead of passed.
    for (variable, flag) in [
        ("VARALLOC_TEST_POSTGRES", "test_postgres"),
        ("VARALLOC_TEST_POOLER", "test_pooler"),
        ("VARALLOC_TEST_MOUNTS", "test_mounts"),
    ] {
        println!("cargo:rerun-if-env-changed={variable}");
        println!("cargo:rustc-check-cfg=cfg({flag})");
        if std::env::var_os(variable).is_some_and(|url| !url.is_empty()) {
            println!("cargo:rustc-cfg={flag}");
        }
    }
}
