//! A statement for either engine. Its text is constant; every value is a bound parameter.

use std::fmt::Write;

use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Database, Encode, Type};

#[derive(Clone, Copy)]
pub(in crate::jobs::store) enum Parameter<'a> {
    Integer(i64),
    Text(Option<&'a str>),
    Bytes(&'a [u8]),
}

impl From<i64> for Parameter<'_> {
    fn from(value: i64) -> Self {
        Self::Integer(value)
    }
}

impl<'a> From<&'a str> for Parameter<'a> {
    fn from(value: &'a str) -> Self {
        Self::Text(Some(value))
    }
}

impl<'a> From<&'a String> for Parameter<'a> {
    fn from(value: &'a String) -> Self {
        Self::Text(Some(value))
    }
}

impl<'a> From<Option<&'a str>> for Parameter<'a> {
    fn from(value: Option<&'a str>) -> Self {
        Self::Text(value)
    }
}

impl<'a> From<&'a [u8]> for Parameter<'a> {
    fn from(value: &'a [u8]) -> Self {
        Self::Bytes(value)
    }
}

#[must_use]
pub(in crate::jobs::store) struct Statement<'a> {
    sqlite: String,
    postgres: String,
    parameters: Vec<Parameter<'a>>,
}

pub(in crate::jobs::store) fn sql<'a>(text: &'static str) -> Statement<'a> {
    Statement { sqlite: text.to_owned(), postgres: text.to_owned(), parameters: Vec::new() }
}

impl<'a> Statement<'a> {
    pub fn then(mut self, text: &'static str) -> Self {
        self.sqlite.push_str(text);
        self.postgres.push_str(text);
        self
    }

    /// Passes over the rows that another replica holds. SQLite has one writer at a time, and needs no such clause.
    pub fn skip_locked(mut self) -> Self {
        self.postgres.push_str(" FOR UPDATE SKIP LOCKED");
        self
    }

    /// Gives the next numbered parameter its value.
    pub fn bind(mut self, value: impl Into<Parameter<'a>>) -> Self {
        self.parameters.push(value.into());
        self
    }

    /// Appends a `VALUES` list of one row or more, numbered after the parameters bound so far.
    pub fn values<const N: usize>(mut self, rows: impl IntoIterator<Item = [Parameter<'a>; N]>) -> Self {
        let mut list = " VALUES ".to_owned();
        for (index, row) in rows.into_iter().enumerate() {
            list.push_str(if index == 0 { "(" } else { ", (" });
            for (column, value) in row.into_iter().enumerate() {
                self.parameters.push(value);
                _ = write!(list, "${}{}", self.parameters.len(), if column + 1 < N { ", " } else { ")" });
            }
        }
        self.sqlite.push_str(&list);
        self.postgres.push_str(&list);
        self
    }

    pub fn for_sqlite(self) -> Query<'a, sqlx::Sqlite, sqlx::sqlite::SqliteArguments> {
        bound(self.sqlite, self.parameters)
    }

    /// Unnamed, because behind a pooler a name may belong to another client's statement.
    pub fn for_postgres(self) -> Query<'a, sqlx::Postgres, sqlx::postgres::PgArguments> {
        bound(self.postgres, self.parameters).persistent(false)
    }
}

fn bound<'a, DB: Database>(text: String, parameters: Vec<Parameter<'a>>) -> Query<'a, DB, DB::Arguments>
where
    i64: Encode<'a, DB> + Type<DB>,
    Option<&'a str>: Encode<'a, DB> + Type<DB>,
    &'a [u8]: Encode<'a, DB> + Type<DB>,
{
    parameters.into_iter().fold(sqlx::query(AssertSqlSafe(text)), |query, parameter| match parameter {
        Parameter::Integer(value) => query.bind(value),
        Parameter::Text(value) => query.bind(value),
        Parameter::Bytes(value) => query.bind(value),
    })
}
