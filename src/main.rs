//! The `varalloc` program.

fn main() -> std::process::ExitCode {
    varalloc::run_command_line(forget_system_roots)
}

/// sqlx trusts the system's roots beside an `sslrootcert`, where libpq trusts that alone. Only these variables change it.
fn forget_system_roots() {
    // SAFETY: no other thread has started, so none can be reading the environment.
    unsafe {
        std::env::set_var("SSL_CERT_FILE", if cfg!(windows) { "NUL" } else { "/dev/null" });
        std::env::remove_var("SSL_CERT_DIR");
    }
}
