CREATE TABLE heads (repository TEXT PRIMARY KEY, identity TEXT NOT NULL, revision TEXT);
CREATE TABLE objects (
    repository TEXT NOT NULL REFERENCES heads (repository) ON DELETE CASCADE,
    name TEXT COLLATE "C" NOT NULL,
    size BIGINT NOT NULL,
    stored_at BIGINT NOT NULL,
    bucket_key TEXT,
    bytes BYTEA,
    PRIMARY KEY (repository, name)
);
CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'append only'; END $$;
CREATE TRIGGER audit_is_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit EXECUTE FUNCTION refuse_change();
