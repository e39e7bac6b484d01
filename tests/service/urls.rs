//! Each parameter of `--database` is honoured, or refused by name.

use std::path::Path;
use std::process::Command;

use crate::support::*;

fn migrate(url: &str, variables: &[(&str, &Path)]) -> Result<(), String> {
    let output =
        Command::new(BINARY).args(["migrate", "--database", url]).envs(variables.iter().copied()).output().unwrap();
    if output.status.success() { Ok(()) } else { Err(String::from_utf8(output.stderr).unwrap()) }
}

#[test]
fn what_cannot_be_honoured_is_refused_by_name_and_no_value_is_shown() {
    for (rest, words) in [
        ("127.0.0.1:1/q?sslpassword=hush", "sslpassword"),
        ("127.0.0.1:1/q?ssl=true", "sslmode=verify-full"),
        ("127.0.0.1:1/q?channel_binding=require", "channel_binding"),
        ("127.0.0.1:1/q?target_session_attrs=standby", "target_session_attrs"),
        ("127.0.0.1:1/q?sslrootcert=system&sslmode=require", "verify-full"),
        ("127.0.0.1:1/q?sslrootcert=/hush&sslmode=verify-ca", "sslrootcert"),
        ("127.0.0.1:1,127.0.0.1:2/q", "several hosts"),
        ("/q?host=127.0.0.1,127.0.0.2", "several hosts"),
    ] {
        let login = if rest.starts_with('/') { "" } else { "app:hush@" };
        let refusal = migrate(&format!("postgres://{login}{rest}"), &[]).unwrap_err();
        assert!(refusal.contains(words) && !refusal.contains("hush"), "{refusal}");
    }
    for (name, value) in [("PGSSLMODE", "verify_full"), ("PGREQUIRESSL", "1"), ("PGCHANNELBINDING", "require")] {
        let refusal = migrate("postgres://app@127.0.0.1:1/q", &[(name, Path::new(value))]).unwrap_err();
        assert!(refusal.contains(name) || refusal.contains("channel_binding"), "{refusal}");
    }
}

#[test]
fn a_sqlite_parameter_never_becomes_part_of_a_files_name() {
    let folder = tempfile::tempdir().unwrap();
    let open = |rest: &str| migrate(&format!("sqlite://{}/{rest}", folder.path().display()), &[]);
    for (rest, words) in [("a.db?mode=rw", "mode=rw"), ("a.db?mode=memory", "memory"), ("a.db?vfs=unix", "vfs")] {
        assert!(open(rest).unwrap_err().contains(words));
    }
    assert_eq!(open("a%20b.db?cache=private&mode=rwc").and(open("a b.db?mode=rw")), Ok(()));
    let names: Vec<_> = folder.path().read_dir().unwrap().map(|file| file.unwrap().file_name()).collect();
    assert!(names.iter().all(|name| name.to_string_lossy().starts_with("a b.db")), "{names:?}");
    // A file that an earlier release named so stays in use.
    std::fs::rename(folder.path().join("a b.db"), folder.path().join("old.db?vfs=unix")).unwrap();
    assert_eq!(open("old.db?vfs=unix"), Ok(()));
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn only_the_named_authority_is_trusted_and_it_is_read_for_each_connection() {
    let (database, folder) = (Database::postgres(), tempfile::tempdir().unwrap());
    let role = database.role();
    let parameters = reqwest::Url::parse(&role.url).unwrap();
    let (_, right) =
        parameters.query_pairs().find(|(name, _)| name == "sslrootcert").expect("the test database has TLS");
    let (right, named) = (Path::new(&*right), folder.path().join("named.crt"));
    let make_another = || {
        let words = "req -x509 -nodes -newkey rsa:2048 -subj /CN=other -keyout key -out named.crt".split(' ');
        assert!(Command::new("openssl").args(words).current_dir(&folder).output().unwrap().status.success());
    };
    let url = |mode: &str| {
        format!("{}&sslmode={mode}&sslrootcert={}&channel_binding=prefer&connect_timeout=9", role.url, named.display())
    };
    make_another();
    for mode in ["require", "verify-ca", "verify-full"] {
        assert!(migrate(&url(mode), &[("SSL_CERT_FILE", right)]).unwrap_err().contains("certificate"));
    }
    assert_eq!(migrate(&format!("{}&sslrootcert=system", role.url), &[("SSL_CERT_FILE", right)]), Ok(()));

    std::fs::copy(right, &named).unwrap();
    let app = App::start_after("true", &url("require"), &[]);
    make_another();
    until(|| {
        role.disconnect();
        app.get("/readyz").status == 503 && app.log().iter().any(|line| line.contains("certificate"))
    });
    std::fs::copy(right, &named).unwrap();
    until(|| solves(&app));
}
