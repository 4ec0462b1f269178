ALTER TABLE users ADD COLUMN deleted_at INTEGER;
ALTER TABLE live_documents ADD COLUMN claimed_by TEXT;
ALTER TABLE shares ADD COLUMN credential TEXT;
CREATE INDEX audit_by_action ON audit (action, id);
-- The audit log knows which credential made each of the links that there are already.
UPDATE shares SET credential = made.credential
FROM (SELECT substr(details, 1, 16) AS share, credential FROM audit WHERE action = 'share_link.created') AS made
WHERE made.share = shares.id;
UPDATE shares SET revoked_at = ended.created_at
FROM (SELECT target, created_at FROM audit WHERE action = 'token.revoked') AS ended
WHERE ended.target = shares.credential AND shares.revoked_at IS NULL;
CREATE TABLE former_names (
    owner_id TEXT NOT NULL REFERENCES users (id),
    slug TEXT NOT NULL,
    repository TEXT NOT NULL REFERENCES repositories (id) ON DELETE CASCADE,
    PRIMARY KEY (owner_id, slug)
);
CREATE TABLE spent_refresh_tokens (id TEXT PRIMARY KEY, spent_at INTEGER NOT NULL);
CREATE INDEX spent_refresh_tokens_by_age ON spent_refresh_tokens (spent_at);
CREATE TABLE markings (
    repository TEXT NOT NULL REFERENCES repositories (id) ON DELETE CASCADE,
    content TEXT NOT NULL,
    visibility TEXT NOT NULL,
    is_clear INTEGER NOT NULL,
    PRIMARY KEY (repository, content)
);
