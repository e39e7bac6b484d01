-- An id is new each time that a name is created, so nothing of a deleted campaign can pass for the next one's.
CREATE TABLE campaigns (
    id TEXT PRIMARY KEY,
    tenant TEXT NOT NULL,
    name TEXT NOT NULL,
    -- Counts the changes. A change is stored only if this is still what it read.
    version BIGINT NOT NULL,
    changed_at BIGINT NOT NULL,
    -- JSON: the settings, the members that were declared, and what the uploads have settled.
    state TEXT NOT NULL,
    -- The latest version that needs no more planning, and the latest that has a plan.
    planned BIGINT NOT NULL DEFAULT 0,
    published BIGINT,
    -- The job that is to plan next. It may be deleted at any time, so this is no foreign key.
    job TEXT,
    error TEXT,
    failures BIGINT NOT NULL DEFAULT 0,
    retry_at BIGINT NOT NULL DEFAULT 0,
    UNIQUE (tenant, name)
);

CREATE INDEX campaigns_to_plan ON campaigns (retry_at) WHERE planned < version;

-- JSON in zstd: the names of the sets and members, which the counts refer to by number.
CREATE TABLE campaign_rosters (
    campaign_id TEXT PRIMARY KEY REFERENCES campaigns (id) ON DELETE CASCADE,
    body BLOB NOT NULL
);

-- One period's sums, in the form that docs/operations.md describes.
CREATE TABLE campaign_counts (
    campaign_id TEXT NOT NULL REFERENCES campaigns (id) ON DELETE CASCADE,
    period BIGINT NOT NULL,
    cells BIGINT NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (campaign_id, period)
);

CREATE TABLE campaign_plans (
    campaign_id TEXT NOT NULL REFERENCES campaigns (id) ON DELETE CASCADE,
    version BIGINT NOT NULL,
    planned_at BIGINT NOT NULL,
    -- The last period that it has counts of.
    period BIGINT NOT NULL,
    job TEXT NOT NULL,
    -- JSON: its period's label, its warnings and the measured gain.
    summary TEXT NOT NULL,
    -- JSON in zstd: the shares alone, for the history, and the whole rows.
    shares BLOB NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (campaign_id, version)
);

-- The idempotency keys of uploads.
CREATE TABLE campaign_keys (
    campaign_id TEXT NOT NULL REFERENCES campaigns (id) ON DELETE CASCADE,
    idempotency_key TEXT NOT NULL,
    digest TEXT NOT NULL,
    version BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (campaign_id, idempotency_key)
);
