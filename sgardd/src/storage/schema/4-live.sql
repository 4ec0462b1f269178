CREATE TABLE used_live_ids (hash TEXT PRIMARY KEY);
CREATE TABLE live_documents (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    kind TEXT NOT NULL,
    owner_id TEXT REFERENCES users (id),
    document_type TEXT NOT NULL,
    is_described INTEGER NOT NULL,
    size INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    expires_at INTEGER,
    UNIQUE (owner_id, name)
);
CREATE INDEX live_documents_by_expiry ON live_documents (expires_at) WHERE expires_at IS NOT NULL;
CREATE TABLE live_access (
    document TEXT NOT NULL REFERENCES live_documents (id) ON DELETE CASCADE,
    grantee TEXT NOT NULL,
    permission TEXT NOT NULL,
    PRIMARY KEY (document, grantee)
);
CREATE INDEX live_access_by_grantee ON live_access (grantee);
CREATE TABLE live_chunks (
    document TEXT NOT NULL REFERENCES live_documents (id) ON DELETE CASCADE,
    position INTEGER NOT NULL,
    bytes BLOB NOT NULL,
    PRIMARY KEY (document, position)
);
