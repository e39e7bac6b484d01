//! An empty database for one test.

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};

pub struct Database {
    pub url: String,
    _folder: Option<tempfile::TempDir>,
    schema: Option<String>,
}

impl Database {
    pub fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { url: format!("sqlite://{}/jobs.db", folder.path().display()), _folder: Some(folder), schema: None }
    }

    /// A schema of its own in the database that `VARALLOC_TEST_POSTGRES` names.
    pub fn postgres() -> Self {
        let schema = format!("test_{}", uuid::Uuid::now_v7().simple());
        execute(format!("CREATE SCHEMA {schema}")).unwrap();
        let joint = if server().contains('?') { '&' } else { '?' };
        Self { url: format!("{}{joint}options[search_path]={schema}", server()), _folder: None, schema: Some(schema) }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some(schema) = &self.schema {
            _ = execute(format!("DROP SCHEMA {schema} CASCADE"));
        }
    }
}

fn server() -> String {
    std::env::var("VARALLOC_TEST_POSTGRES").expect("VARALLOC_TEST_POSTGRES names a database")
}

fn execute(statement: String) -> Result<(), sqlx::Error> {
    let run = async { PgConnection::connect(&server()).await?.execute(AssertSqlSafe(statement)).await.map(drop) };
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run)
}

/// Makes each function two tests, one for each database.
macro_rules! on_both_databases {
    ($(fn $name:ident($database:ident) $body:block)*) => {$(
        mod $name {
            use super::*;

            fn run($database: &Database) $body

            #[test]
            fn sqlite() {
                run(&Database::sqlite());
            }

            #[test]
            #[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
            fn postgres() {
                run(&Database::postgres());
            }
        }
    )*};
}
pub(crate) use on_both_databases;
