CREATE TABLE tombstones (bucket_key TEXT COLLATE "C" PRIMARY KEY, due_at BIGINT NOT NULL);
CREATE INDEX objects_by_bucket_key ON objects (bucket_key) WHERE bucket_key IS NOT NULL;
