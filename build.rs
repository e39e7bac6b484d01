fn main() {
    // `sqlx::migrate!` embeds these, and Cargo would not see a new file.
    println!("cargo:rerun-if-changed=migrations");
}
