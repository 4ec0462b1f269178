CREATE TABLE secrets (name TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE tenants (name TEXT PRIMARY KEY);
CREATE TABLE users (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    email TEXT UNIQUE,
    level TEXT NOT NULL,
    tenant TEXT REFERENCES tenants (name),
    password TEXT,
    issuer TEXT,
    subject TEXT,
    self_registered INTEGER NOT NULL,
    disabled INTEGER NOT NULL,
    epoch INTEGER NOT NULL,
    quotas TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    UNIQUE (issuer, subject)
);
CREATE TABLE user_groups (name TEXT PRIMARY KEY);
CREATE TABLE group_members (
    user_id TEXT NOT NULL REFERENCES users (id),
    group_name TEXT NOT NULL REFERENCES user_groups (name) ON DELETE CASCADE,
    from_provider INTEGER NOT NULL,
    PRIMARY KEY (user_id, group_name)
);
CREATE TABLE ssh_keys (
    fingerprint TEXT PRIMARY KEY,
    id TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users (id),
    name TEXT NOT NULL,
    line TEXT NOT NULL,
    created_at INTEGER NOT NULL
);
CREATE INDEX ssh_keys_by_user ON ssh_keys (user_id);
CREATE TABLE api_tokens (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    user_id TEXT NOT NULL REFERENCES users (id),
    name TEXT NOT NULL,
    prefix TEXT NOT NULL,
    scope TEXT NOT NULL,
    limit_text TEXT,
    limit_id TEXT,
    limit_path TEXT,
    created_at INTEGER NOT NULL,
    expires_at INTEGER,
    last_used_at INTEGER
);
CREATE INDEX api_tokens_by_user ON api_tokens (user_id);
CREATE TABLE revocations (session TEXT PRIMARY KEY, expires_at INTEGER NOT NULL);
CREATE TABLE tickets (
    hash TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    code TEXT UNIQUE,
    user_id TEXT REFERENCES users (id),
    note TEXT NOT NULL,
    expires_at INTEGER NOT NULL
);
CREATE TABLE repositories (
    id TEXT PRIMARY KEY,
    owner_id TEXT NOT NULL REFERENCES users (id),
    slug TEXT NOT NULL,
    name TEXT NOT NULL,
    description TEXT NOT NULL,
    visibility TEXT NOT NULL,
    required_approvals INTEGER NOT NULL,
    stored_bytes INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    deleted_at INTEGER
);
CREATE UNIQUE INDEX repositories_by_name ON repositories (owner_id, slug) WHERE deleted_at IS NULL;
CREATE TABLE members (
    repository TEXT NOT NULL REFERENCES repositories (id) ON DELETE CASCADE,
    holder TEXT NOT NULL,
    place TEXT NOT NULL,
    role TEXT NOT NULL,
    PRIMARY KEY (repository, holder, place)
);
CREATE TABLE audit (
    id TEXT PRIMARY KEY,
    created_at INTEGER NOT NULL,
    actor TEXT NOT NULL,
    actor_level TEXT NOT NULL,
    credential TEXT NOT NULL,
    address TEXT NOT NULL,
    tenant TEXT,
    repository TEXT,
    action TEXT NOT NULL,
    target TEXT NOT NULL,
    details TEXT NOT NULL
);
CREATE INDEX audit_by_repository ON audit (repository, id);
