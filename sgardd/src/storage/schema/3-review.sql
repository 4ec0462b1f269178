CREATE TABLE proposals (
    repository TEXT NOT NULL REFERENCES repositories (id) ON DELETE CASCADE,
    number INTEGER NOT NULL,
    title TEXT NOT NULL,
    description TEXT NOT NULL,
    author_id TEXT REFERENCES users (id),
    token_id TEXT,
    token_name TEXT,
    status TEXT NOT NULL,
    version INTEGER NOT NULL,
    digest TEXT NOT NULL,
    base TEXT,
    paths TEXT NOT NULL,
    concerns_everything INTEGER NOT NULL,
    visibility TEXT NOT NULL,
    size INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    merging INTEGER NOT NULL,
    merging_onto TEXT,
    revision TEXT,
    resolved_by TEXT,
    resolved_at INTEGER,
    PRIMARY KEY (repository, number)
);
CREATE INDEX proposals_by_author ON proposals (author_id);
CREATE TABLE changesets (
    repository TEXT NOT NULL REFERENCES repositories (id) ON DELETE CASCADE,
    number INTEGER NOT NULL,
    bytes BLOB NOT NULL,
    PRIMARY KEY (repository, number)
);
CREATE TABLE reviews (
    repository TEXT NOT NULL REFERENCES repositories (id) ON DELETE CASCADE,
    number INTEGER NOT NULL,
    id INTEGER NOT NULL,
    reviewer_id TEXT REFERENCES users (id),
    verdict TEXT NOT NULL,
    body TEXT NOT NULL,
    version INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    PRIMARY KEY (repository, number, id)
);
CREATE TABLE shares (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    prefix TEXT NOT NULL,
    repository TEXT NOT NULL REFERENCES repositories (id) ON DELETE CASCADE,
    document TEXT NOT NULL,
    path TEXT NOT NULL,
    revision TEXT,
    description TEXT NOT NULL,
    creator_id TEXT REFERENCES users (id),
    created_at INTEGER NOT NULL,
    expires_at INTEGER,
    revoked_at INTEGER,
    last_accessed_at INTEGER,
    access_count INTEGER NOT NULL
);
CREATE INDEX shares_by_repository ON shares (repository);
