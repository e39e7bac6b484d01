//! An empty database for one test.

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, PgConnection};

pub struct Database {
    pub url: String,
    name: String,
    _folder: Option<tempfile::TempDir>,
    clean_up: Option<String>,
}

fn fresh_name() -> String {
    format!("test_{}", uuid::Uuid::now_v7().simple())
}

impl Database {
    pub fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let url = format!("sqlite://{}/jobs.db", folder.path().display());
        Self { url, name: String::new(), _folder: Some(folder), clean_up: None }
    }

    /// A schema of its own in the database that `VARALLOC_TEST_POSTGRES` names.
    pub fn postgres() -> Self {
        let name = fresh_name();
        execute(&server(), &format!("CREATE SCHEMA {name}")).unwrap();
        let joint = if server().contains('?') { '&' } else { '?' };
        let (url, clean_up) =
            (format!("{}{joint}options[search_path]={name}", server()), format!("DROP SCHEMA {name} CASCADE"));
        Self { url, name, _folder: None, clean_up: Some(clean_up) }
    }

    /// A database of its own on that server, through the pooler that `VARALLOC_TEST_POOLER` names without a database.
    pub fn pooled() -> Self {
        let (name, pooler) = (fresh_name(), std::env::var("VARALLOC_TEST_POOLER").unwrap());
        execute(&server(), &format!("CREATE DATABASE {name}")).unwrap();
        let (url, clean_up) = (format!("{pooler}/{name}"), format!("DROP DATABASE {name} WITH (FORCE)"));
        Self { url, name, _folder: None, clean_up: Some(clean_up) }
    }

    pub fn run(&self, statements: &str) {
        execute(&self.url, statements).unwrap();
    }

    /// Runs `statements` in a transaction that stays open until the lock is dropped.
    pub fn hold(&self, statements: &str) -> Lock {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let begin = async {
            let mut connection = connect(&self.url).await?;
            connection.execute(AssertSqlSafe(format!("BEGIN; {statements}"))).await.map(|_| connection)
        };
        Lock { connection: runtime.block_on(begin).unwrap(), runtime }
    }

    /// The one number that `query` gives, on PostgreSQL.
    pub fn count(&self, query: &str) -> i64 {
        let Lock { connection, runtime } = &mut self.hold("");
        sqlx::Row::get(&runtime.block_on(connection.fetch_one(AssertSqlSafe(query.to_owned()))).unwrap(), 0)
    }

    /// A new role that may only read and write rows.
    pub fn role_for_rows(&self) -> Role {
        let (name, mut url) = (fresh_name(), reqwest::Url::parse(&self.url).unwrap());
        self.run(&format!("CREATE ROLE {name} LOGIN PASSWORD 'rows' IN ROLE pg_read_all_data, pg_write_all_data"));
        url.set_username(&name).and(url.set_password(Some("rows"))).unwrap();
        Role { url: url.into(), name }
    }

    /// A new role that may create tables too.
    pub fn role(&self) -> Role {
        let role = self.role_for_rows();
        self.run(&format!("GRANT CREATE ON SCHEMA {} TO {}", self.name, role.name));
        role
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        _ = self.clean_up.as_ref().map(|statement| execute(&server(), statement));
    }
}

pub struct Lock {
    connection: PgConnection,
    runtime: tokio::runtime::Runtime,
}

pub struct Role {
    pub url: String,
    pub name: String,
}

impl Role {
    pub fn alter(&self, change: &str) {
        execute(&server(), &format!("ALTER ROLE {} {change}", self.name)).unwrap();
    }

    pub fn disconnect(&self) {
        let end =
            format!("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = '{}'", self.name);
        execute(&server(), &end).unwrap();
    }
}

impl Drop for Role {
    fn drop(&mut self) {
        _ = execute(&server(), &format!("DROP OWNED BY {0} CASCADE; DROP ROLE {0}", self.name));
    }
}

fn server() -> String {
    std::env::var("VARALLOC_TEST_POSTGRES").expect("VARALLOC_TEST_POSTGRES names a database")
}

async fn connect(url: &str) -> Result<PgConnection, sqlx::Error> {
    PgConnection::connect_with(&url.parse::<sqlx::postgres::PgConnectOptions>()?.extra_float_digits(None)).await
}

fn execute(url: &str, statements: &str) -> Result<(), sqlx::Error> {
    let statements = AssertSqlSafe(statements.to_owned());
    let run = async {
        if let Some(path) = url.strip_prefix("sqlite://") {
            let mut connection = SqliteConnectOptions::new().filename(path).create_if_missing(true).connect().await?;
            connection.execute(statements).await?;
            return connection.close().await;
        }
        connect(url).await?.execute(statements).await.map(drop)
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run)
}

/// Makes each function three tests: on SQLite, on PostgreSQL, and on PostgreSQL through a transaction pooler.
macro_rules! on_each_database {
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

            #[test]
            #[cfg_attr(not(test_pooler), ignore = "set VARALLOC_TEST_POOLER")]
            fn pooled() {
                run(&Database::pooled());
            }
        }
    )*};
}
pub(crate) use on_each_database;
