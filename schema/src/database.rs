//! Owns the connection pool, transactions and migrations.

use std::time::{Duration, Instant};

use deadpool_postgres::{Hook, HookError, Manager, Object, Pool, PoolError, QueueMode, Runtime};
use refinery_core::{Migration, Runner};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::ToSql;
use tokio_postgres::{NoTls, Row};

use crate::Address;

/// All migrations, in order. Never edit a released one, because every database holds its checksum.
pub(crate) const MIGRATIONS: &[(&str, &str)] = &[
    ("V1__publishing", include_str!("../migrations/V1__publishing.sql")),
    ("V2__people", include_str!("../migrations/V2__people.sql")),
    ("V3__review", include_str!("../migrations/V3__review.sql")),
    ("V4__sources", include_str!("../migrations/V4__sources.sql")),
    ("V5__time", include_str!("../migrations/V5__time.sql")),
    ("V6__sign_in", include_str!("../migrations/V6__sign_in.sql")),
    ("V7__attempts", include_str!("../migrations/V7__attempts.sql")),
    ("V8__trust", include_str!("../migrations/V8__trust.sql")),
    ("V9__indexes", include_str!("../migrations/V9__indexes.sql")),
    ("V10__transitions", include_str!("../migrations/V10__transitions.sql")),
    ("V11__moving", include_str!("../migrations/V11__moving.sql")),
    ("V12__portal", include_str!("../migrations/V12__portal.sql")),
    ("V13__wanted_documents", include_str!("../migrations/V13__wanted_documents.sql")),
    ("V14__verified_publishing", include_str!("../migrations/V14__verified_publishing.sql")),
    ("V15__laboratory", include_str!("../migrations/V15__laboratory.sql")),
];

/// The settings of every connection. JIT is off because compiling a statement takes longer than running it. `work_mem`
/// lets joins over all entities fit in memory. The keepalives release the locks of a vanished machine after a minute
/// instead of two hours.
pub(crate) const SESSION: &str = "SET jit = off; SET work_mem = '32MB';
    SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3";

/// The connections outside the pool: a server and a worker each listen on one.
const LISTENERS: usize = 2;
/// How long a caller waits for a connection.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// How long a connection may go unused before it is closed.
const LONGEST_IDLE: Duration = Duration::from_secs(10);

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the setting `database.url` cannot be used: {0}")]
    Address(String),
    #[error("the database cannot be reached: {0}")]
    Unreachable(String),
    #[error("the database failed: {}", with_causes(.0))]
    Statement(tokio_postgres::Error),
    #[error("the database cannot be brought up to date: {0}")]
    Migration(String),
    #[error("{0}")]
    Backup(String),
}

impl Error {
    /// Returns whether the cause was a value that PostgreSQL cannot store, such as text that contains NUL.
    pub fn is_bad_value(&self) -> bool {
        matches!(self, Self::Statement(error) if error.code().is_some_and(|state| state.code().starts_with("22")))
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Statement(error)
    }
}

impl From<openssl::error::ErrorStack> for Error {
    fn from(error: openssl::error::ErrorStack) -> Self {
        Self::Address(error.to_string())
    }
}

pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

#[derive(Clone)]
pub struct Database {
    pool: Pool,
    pub(crate) address: Address,
}

impl Database {
    /// Connects, applies the migrations that the database lacks, and gives the servers' role its rights.
    pub async fn open(address: Address) -> Result<Self> {
        let database = Self::open_at(address, MIGRATIONS.len()).await?;
        crate::roles::grant_server_rights(database.begin().await?).await?;
        Ok(database)
    }

    /// Connects, and applies only the first `version` migrations.
    pub(crate) async fn open_at(address: Address, version: usize) -> Result<Self> {
        let manager = match &address.tls {
            Some(tls) => Manager::new(address.config.clone(), tls.clone()),
            None => Manager::new(address.config.clone(), NoTls),
        };
        let pool = Pool::builder(manager)
            .max_size(address.max_connections.saturating_sub(LISTENERS).max(1))
            // The most recently used connection goes out first, so that the others become idle and are closed.
            .queue_mode(QueueMode::Lifo)
            .post_create(Hook::async_fn(|client, _| {
                Box::pin(async move { client.batch_execute(SESSION).await.map_err(HookError::Backend) })
            }))
            .runtime(Runtime::Tokio1)
            .wait_timeout(Some(LONGEST_WAIT))
            .create_timeout(Some(Duration::from_secs(30)))
            .build()
            .map_err(|error| Error::Address(error.to_string()))?;
        let database = Self { pool, address };
        database.migrate(&MIGRATIONS[..version]).await?;
        Ok(database)
    }

    pub async fn begin(&self) -> Result<Tx> {
        self.begin_with("BEGIN").await
    }

    /// Begins a read-only transaction that sees the database as it was at one instant.
    pub async fn snapshot(&self) -> Result<Tx> {
        self.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await
    }

    /// Begins a transaction with `statement`, trying other connections if that fails. After the database restarts,
    /// every pooled connection is dead, and this shows only when one is used.
    async fn begin_with(&self, statement: &str) -> Result<Tx> {
        let mut tries = self.pool.status().size + 1;
        loop {
            let tx = Tx { connection: Some(self.connection().await?) };
            tries -= 1;
            match tx.batch(statement).await {
                Ok(()) => return Ok(tx),
                Err(error) if tries == 0 => return Err(error),
                Err(_) => {}
            }
        }
    }

    async fn connection(&self) -> Result<Object> {
        self.pool.retain(|_, metrics| metrics.last_used() < LONGEST_IDLE);
        let start = Instant::now();
        loop {
            match self.pool.get().await {
                Ok(connection) => return Ok(connection),
                // One of ours may come back, or another node may close one of its own.
                Err(PoolError::Backend(error)) if error.code() == Some(&SqlState::TOO_MANY_CONNECTIONS) => {
                    if start.elapsed() > LONGEST_WAIT {
                        let fix = "raise PostgreSQL's `max_connections`, or lower `database.max_connections`";
                        return Err(Error::Unreachable(format!("{}; {fix}", with_causes(&error))));
                    }
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
                Err(PoolError::Backend(error)) => return Err(Error::Unreachable(with_causes(&error))),
                Err(error) => return Err(Error::Unreachable(error.to_string())),
            }
        }
    }

    async fn migrate(&self, wanted: &[(&str, &str)]) -> Result<()> {
        let failed = |error: refinery_core::Error| Error::Migration(with_causes(&error));
        let migrations: std::result::Result<Vec<_>, _> =
            wanted.iter().map(|(name, sql)| Migration::unapplied(name, sql)).collect();
        let runner = Runner::new(&migrations.map_err(failed)?).set_grouped(true);
        // The connection leaves the pool, so that its lock ends with it.
        let mut connection = Object::take(self.connection().await?);

        // Looking first lets a server start on a read-only replica.
        let applied = connection.query_one("SELECT max(version) AS version FROM refinery_schema_history", &[]).await;
        let applied = applied.ok().and_then(|row| row.get::<_, Option<i32>>("version")).unwrap_or(0) as usize;
        if applied > wanted.len() {
            return Err(Error::Migration(
                "it was last used by a newer version of metaseal; run that version".to_owned(),
            ));
        }
        if applied < wanted.len() {
            let encoding: String = connection.query_one("SHOW server_encoding", &[]).await?.get("server_encoding");
            if !matches!(encoding.as_str(), "UTF8" | "SQL_ASCII") {
                return Err(Error::Migration(format!("its encoding is {encoding}; create it with ENCODING 'UTF8'")));
            }
            let sql = "SELECT coalesce(pg_has_role(relowner, 'USAGE'),
                     has_schema_privilege(current_schema(), 'CREATE')) AS may_migrate
                       FROM (SELECT) one LEFT JOIN pg_class ON oid = to_regclass('refinery_schema_history')";
            if connection.query_one(sql, &[]).await?.get::<_, Option<bool>>("may_migrate") == Some(false) {
                let why = "this role does not own its tables; start the worker first, \
                           or run any command as the worker's role";
                return Err(Error::Migration(why.to_owned()));
            }
            connection.execute("SELECT pg_advisory_lock(hashtext('metaseal migrations'))", &[]).await?;
            runner.run_async(&mut *connection).await.map_err(failed)?;
        }
        Ok(())
    }
}

/// A transaction. Dropping it rolls it back.
pub struct Tx {
    connection: Option<Object>,
}

pub(crate) type Params<'a> = &'a [&'a (dyn ToSql + Sync)];

impl Tx {
    pub async fn commit(mut self) -> Result<()> {
        // PostgreSQL answers COMMIT of a failed transaction with success, but refuses a SELECT.
        self.batch("SELECT 1; COMMIT").await?;
        self.connection = None;
        Ok(())
    }

    pub(crate) async fn batch(&self, sql: &str) -> Result<()> {
        Ok(self.connection().batch_execute(sql).await?)
    }

    pub(crate) async fn rows(&self, sql: &str, params: Params<'_>) -> Result<Vec<Row>> {
        Ok(self.connection().query(&self.connection().prepare_cached(sql).await?, params).await?)
    }

    pub(crate) async fn row(&self, sql: &str, params: Params<'_>) -> Result<Row> {
        Ok(self.connection().query_one(&self.connection().prepare_cached(sql).await?, params).await?)
    }

    pub(crate) async fn optional(&self, sql: &str, params: Params<'_>) -> Result<Option<Row>> {
        Ok(self.connection().query_opt(&self.connection().prepare_cached(sql).await?, params).await?)
    }

    /// Runs a statement and returns the number of rows that it affected.
    pub(crate) async fn execute(&self, sql: &str, params: Params<'_>) -> Result<u64> {
        Ok(self.connection().execute(&self.connection().prepare_cached(sql).await?, params).await?)
    }

    pub(crate) fn connection(&self) -> &Object {
        self.connection.as_ref().expect("only `commit` and `drop` take the connection")
    }
}

impl Drop for Tx {
    fn drop(&mut self) {
        /// Keeps a connection out of the pool unless its rollback is known to have worked.
        struct Unfinished(Option<Object>);
        impl Drop for Unfinished {
            fn drop(&mut self) {
                drop(self.0.take().map(Object::take));
            }
        }
        let mut unfinished = Unfinished(self.connection.take());
        if let (Some(_), Ok(runtime)) = (&unfinished.0, tokio::runtime::Handle::try_current()) {
            runtime.spawn(async move {
                if let Some(connection) = &unfinished.0
                    && connection.batch_execute("ROLLBACK").await.is_ok()
                {
                    unfinished.0 = None;
                }
                drop(unfinished);
            });
        }
    }
}
