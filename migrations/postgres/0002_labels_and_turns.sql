-- Replicas of format 1 read `jobs` with SELECT *, so new columns go in new tables.
CREATE TABLE job_labels (
    job_id TEXT COLLATE "C" PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
    label TEXT NOT NULL
);

CREATE INDEX job_labels_by_label ON job_labels (label, job_id);

-- A copy of the result that `start` named, so that deleting that job does not change this one.
CREATE TABLE job_starts (
    job_id TEXT COLLATE "C" PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
    body BYTEA NOT NULL
);

CREATE INDEX jobs_by_turn ON jobs (tenant, id) WHERE status = 'queued';
