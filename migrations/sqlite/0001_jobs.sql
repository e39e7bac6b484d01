-- Times are milliseconds since 1970 on the database's clock. Ids are UUIDv7, so they sort by age.
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    tenant TEXT NOT NULL,
    status TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    started_at BIGINT,
    finished_at BIGINT,
    attempts BIGINT NOT NULL DEFAULT 0,
    -- Counts every claim, also those handed back. Only the latest claim may write.
    claims BIGINT NOT NULL DEFAULT 0,
    lease_until BIGINT,
    cancel_requested BIGINT NOT NULL DEFAULT 0,
    idempotency_key TEXT,
    request_digest TEXT,
    request_bytes BIGINT NOT NULL,
    progress TEXT,
    history TEXT,
    error TEXT
);

CREATE INDEX jobs_by_status ON jobs (status, id, request_bytes);
CREATE INDEX jobs_by_tenant ON jobs (tenant, id);
CREATE INDEX jobs_by_end ON jobs (finished_at) WHERE finished_at IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_key ON jobs (tenant, idempotency_key) WHERE idempotency_key IS NOT NULL;

-- Bodies are JSON in zstd. They live apart so that renewing a lease does not rewrite them.
CREATE TABLE job_requests (
    job_id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
    body BLOB NOT NULL
);

CREATE TABLE job_results (
    job_id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
    -- 0 for the best so far, which has no termination.
    is_final BIGINT NOT NULL,
    body BLOB NOT NULL
);
