fn main() {
    // `sqlx::migrate!` embeds these, and Cargo would not see a new file.
    println!("cargo:rerun-if-changed=migrations");
    // Decided here, so that without a database the PostgreSQL tests show as ignored instead of passed.
    println!("cargo:rerun-if-env-changed=VARALLOC_TEST_POSTGRES");
    println!("cargo:rustc-check-cfg=cfg(test_postgres)");
    if std::env::var_os("VARALLOC_TEST_POSTGRES").is_some_and(|url| !url.is_empty()) {
        println!("cargo:rustc-cfg=test_postgres");
    }
}
