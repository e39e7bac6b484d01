//! The `varalloc` program.

fn main() -> std::process::ExitCode {
    varalloc::run_command_line()
}
