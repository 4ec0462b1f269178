CREATE TABLE used_nonces (nonce BLOB PRIMARY KEY, expires_at INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX used_nonces_by_expiry ON used_nonces (expires_at);
CREATE TABLE pushes (
    repository TEXT NOT NULL,
    revision TEXT NOT NULL,
    pushed_by TEXT NOT NULL,
    credential TEXT NOT NULL,
    address TEXT NOT NULL,
    pushed_at TEXT NOT NULL,
    PRIMARY KEY (repository, revision)
) WITHOUT ROWID;
