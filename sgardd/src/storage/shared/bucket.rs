//! Blobs in an S3 bucket.

use std::{
    collections::HashMap,
    io::Read,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use axum::body::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use object_store::{
    BackoffConfig, ClientConfigKey, ObjectStore, ObjectStoreExt, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey},
    path::Path,
};
use sgard_core::{Code, Error, Result, Timestamp};

use crate::{
    model::{errors::internal, names::random},
    storage::network::wait,
};

/// For one request, or for the next bytes of a download.
const TIMEOUT: Duration = Duration::from_secs(60);
/// S3 takes 10,000 parts, so this allows a blob of 80 GiB.
const PART_BYTES: u64 = 8 << 20;
const AT_ONCE: usize = 16;

/// For how long a request is tried again. It is less than `sg` waits for an answer.
const RETRY_TIME: Duration = Duration::from_secs(12);

/// For a delete that someone waits for, and that is tried again later anyway.
pub(super) const QUICKLY: Duration = Duration::from_secs(3);

pub(super) struct Bucket {
    store: AmazonS3,
    prefix: String,
    /// Whether the last upload failed.
    refuses_writes: AtomicBool,
}

fn lost(cause: impl std::fmt::Display) -> Error {
    tracing::error!("the bucket failed: {cause}");
    Error::new(
        Code::Unreachable,
        "the daemon cannot reach its bucket",
        "nothing was changed; try again shortly. The daemon's log has the cause",
    )
}

/// `None` if the bucket says that there is no such thing.
async fn found<T>(request: impl Future<Output = object_store::Result<T>>) -> Result<Option<T>> {
    match tokio::time::timeout(TIMEOUT, request).await.map_err(lost)? {
        // A bucket that is gone is a 404 too, and must not pass for one missing blob.
        Err(cause @ object_store::Error::NotFound { .. })
            if !cause.to_string().contains("NoSuchBucket") =>
        {
            Ok(None)
        }
        answer => answer.map(Some).map_err(lost),
    }
}

/// Like `found`, for what must exist.
async fn required<T>(request: impl Future<Output = object_store::Result<T>>) -> Result<T> {
    found(request).await?.ok_or_else(|| lost("it is gone"))
}

/// Says what is wrong with a setting that cannot go into a URL or a header. The S3 client would
/// panic on it.
fn invalid_setting(builder: &AmazonS3Builder) -> Option<&'static str> {
    use AmazonS3ConfigKey as Key;
    let holds = |keys: &[Key], test: &dyn Fn(&str) -> bool| {
        keys.iter().filter_map(|key| builder.get_config_value(key)).all(|value| test(&value))
    };
    let is_name = |text: &str| text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    let is_site = |text: &str| {
        text.parse::<axum::http::Uri>().is_ok()
            && reqwest::Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
    };
    let is_header_text = |text: &str| text.chars().all(|c| c.is_ascii_graphic());
    if !holds(&[Key::Bucket, Key::Region, Key::DefaultRegion], &is_name) {
        Some("the name of the bucket or the region has a character that none can have")
    } else if !holds(&[Key::Endpoint, Key::S3Endpoint], &is_site) {
        Some("the endpoint is not http://HOST[:PORT] or https://HOST[:PORT]")
    } else if !holds(&[Key::AccessKeyId, Key::Token], &is_header_text) {
        Some("the key's id or the token has a space or a line break")
    } else {
        None
    }
}

/// Says why there is no way to sign a request. The S3 client's last resort is the machine's metadata
/// address, and it does not know the variable that forbids asking there.
fn missing_credentials(variable: &dyn Fn(&str) -> Option<String>) -> Option<&'static str> {
    let has = |name: &str| variable(name).is_some_and(|value| !value.is_empty());
    let is_true =
        |name: &str| variable(name).is_some_and(|value| value.eq_ignore_ascii_case("true"));
    let has_other_source = has("AWS_WEB_IDENTITY_TOKEN_FILE") && has("AWS_ROLE_ARN")
        || has("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
        || has("AWS_CONTAINER_CREDENTIALS_FULL_URI")
            && has("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE")
        || is_true("AWS_SKIP_SIGNATURE");
    match (has("AWS_ACCESS_KEY_ID"), has("AWS_SECRET_ACCESS_KEY")) {
        (true, true) => None,
        (false, false) if has_other_source || !is_true("AWS_EC2_METADATA_DISABLED") => None,
        (false, false) => Some(
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are not set, and AWS_EC2_METADATA_DISABLED forbids asking the machine for keys",
        ),
        _ => Some("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY go together"),
    }
}

impl Bucket {
    /// The keys, the region and any endpoint come from the usual AWS_* variables.
    pub(super) fn open(url: &str) -> Result<Self> {
        let unusable = |why: String| {
            Error::new(
                Code::Usage,
                format!("--blobs cannot be used: {why}"),
                "write s3://BUCKET/PREFIX, and set AWS_ACCESS_KEY_ID and the like",
            )
        };
        let place = url
            .strip_prefix("s3://")
            .filter(|place| !place.is_empty())
            .ok_or_else(|| unusable("it does not start with s3://".into()))?;
        let (name, prefix) = place.split_once('/').unwrap_or((place, ""));
        // S3 asks for patience with `503 SlowDown`, and a push should outlast some seconds of that.
        let retries = RetryConfig {
            max_retries: 30,
            retry_timeout: RETRY_TIME,
            backoff: BackoffConfig { max_backoff: Duration::from_secs(1), ..Default::default() },
        };
        // Objects are deleted one at a time anyway, and some stores lack the call for several.
        let builder = AmazonS3Builder::from_env()
            .with_bucket_name(name)
            .with_retry(retries)
            .with_disable_bulk_delete(true);
        if let Some(why) = invalid_setting(&builder)
            .or_else(|| missing_credentials(&|name| std::env::var(name).ok()))
        {
            return Err(unusable(why.into()));
        }
        let is_plain = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint]
            .iter()
            .find_map(|key| builder.get_config_value(key))
            .is_some_and(|endpoint| endpoint.starts_with("http://"));
        // The client's own limit is on a whole download, which for a large blob may rightly be
        // long.
        let builder =
            builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), "1d");
        let builder = if is_plain { builder.with_allow_http(true) } else { builder };
        let store = builder.build().map_err(|cause| unusable(cause.to_string()))?;
        Ok(Self { store, prefix: prefix.trim_matches('/').into(), refuses_writes: false.into() })
    }

    fn path(&self, key: &str) -> Path {
        format!("{}/{key}", self.prefix).into()
    }

    /// Writes a small object and deletes it, since only that shows that the daemon may write. The key
    /// must be the daemon's own: some stores take only one write a second to a key.
    pub(super) fn try_writing(&self, key: &str) -> Result<()> {
        let key = format!("{key}.{}", hex::encode(random::<4>()?));
        self.put(vec![(key.clone(), b"sgard bucket 1\n".into())])?;
        // One that stays does no harm.
        let _ = self.remove(&key, QUICKLY);
        Ok(())
    }

    pub(super) fn refuses_writes(&self) -> bool {
        self.refuses_writes.load(Ordering::Relaxed)
    }

    /// Calls `take` with each key and its time, until it says that it has seen enough.
    pub(super) fn list(&self, take: &mut dyn FnMut(&str, Timestamp) -> Result<bool>) -> Result<()> {
        let prefix = Path::from(self.prefix.as_str());
        let mut objects = self.store.list(Some(&prefix));
        while let Some(object) = wait(required(objects.try_next()))? {
            let key = object.location.as_ref().strip_prefix(prefix.as_ref()).unwrap_or_default();
            let stored_at = Timestamp::from_unix(object.last_modified.timestamp(), 0)?;
            if !take(key.trim_start_matches('/'), stored_at)? {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn put(&self, blobs: Vec<(String, Vec<u8>)>) -> Result<()> {
        let uploads = blobs.into_iter().map(|(key, bytes)| async move {
            required(self.store.put(&self.path(&key), bytes.into())).await.map(drop)
        });
        let outcome: Result<()> =
            wait(futures_util::stream::iter(uploads).buffer_unordered(AT_ONCE).try_collect());
        self.refuses_writes.store(outcome.is_err(), Ordering::Relaxed);
        outcome
    }

    /// Says how many bytes there were.
    pub(super) fn put_large(&self, key: &str, content: &mut dyn Read) -> Result<u64> {
        let mut next_part = || {
            let mut part = Vec::new();
            content.take(PART_BYTES).read_to_end(&mut part).map(|_| part).map_err(internal)
        };
        let mut part = next_part()?;
        if (part.len() as u64) < PART_BYTES {
            let size = part.len() as u64;
            self.put(vec![(key.into(), part)])?;
            return Ok(size);
        }
        let mut size = 0;
        wait(async {
            let mut upload = required(self.store.put_multipart(&self.path(key))).await?;
            let sent = async {
                while !part.is_empty() {
                    size += part.len() as u64;
                    required(upload.put_part(std::mem::take(&mut part).into())).await?;
                    part = next_part()?;
                }
                required(upload.complete()).await
            };
            let sent = sent.await;
            if sent.is_err() {
                // This only frees the parts that were sent. The first error is the one to report.
                let _ = required(upload.abort()).await;
            }
            sent.map(|_| size)
        })
    }

    pub(super) fn read(&self, key: &str) -> Result<Option<Box<dyn Read + Send>>> {
        let answer = wait(found(self.store.get(&self.path(key))))?;
        Ok(answer
            .map(|it| Box::new(Download { rest: it.into_stream(), unread: Bytes::new() }) as _))
    }

    /// Reads several at once. It is for small blobs, whose cost is all in the round trip.
    pub(super) fn read_all(&self, keys: Vec<String>) -> Result<HashMap<String, Vec<u8>>> {
        let downloads = keys.into_iter().map(|key| async move {
            let bytes = found(async { self.store.get(&self.path(&key)).await?.bytes().await });
            Ok(bytes.await?.map(|bytes| (key, bytes.into())))
        });
        let downloads = futures_util::stream::iter(downloads).buffer_unordered(AT_ONCE);
        wait(downloads.try_filter_map(|it| std::future::ready(Ok(it))).try_collect())
    }

    pub(super) fn remove(&self, key: &str, patience: Duration) -> Result<()> {
        let deleted = wait(async {
            tokio::time::timeout(patience, found(self.store.delete(&self.path(key)))).await
        });
        deleted.map_err(|_| lost("it does not take a delete"))?.map(drop)
    }
}

struct Download {
    rest: BoxStream<'static, object_store::Result<Bytes>>,
    unread: Bytes,
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        while self.unread.is_empty() {
            let Some(next) = wait(required(self.rest.try_next())).map_err(std::io::Error::other)?
            else {
                return Ok(0);
            };
            self.unread = next;
        }
        let taken = self.unread.split_to(buffer.len().min(self.unread.len()));
        buffer[..taken.len()].copy_from_slice(&taken);
        Ok(taken.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_that_make_no_request_are_refused() {
        let sound = || AmazonS3Builder::new().with_bucket_name("b").with_endpoint("http://[::1]:9");
        assert_eq!(invalid_setting(&sound()), None);
        for unfit in [
            sound().with_endpoint("127.0.0.1:9"),
            sound().with_endpoint("localhost:9"),
            sound().with_endpoint("http://localhost:99999"),
            sound().with_bucket_name("a b"),
            sound().with_region("eu/1"),
            sound().with_access_key_id("key\n"),
        ] {
            assert!(invalid_setting(&unfit).is_some());
        }
    }

    #[test]
    fn the_metadata_address_is_no_source_of_keys_once_it_is_forbidden() {
        let verdict = |names: &str| {
            missing_credentials(&|name| {
                names.split(' ').any(|set| name == format!("AWS_{set}")).then(|| "True".into())
            })
        };
        assert!(verdict("EC2_METADATA_DISABLED").unwrap().contains("AWS_SECRET_ACCESS_KEY"));
        assert!(
            verdict("EC2_METADATA_DISABLED ROLE_ARN").is_some()
                && verdict("ACCESS_KEY_ID").is_some()
        );
        for enough in [
            "ACCESS_KEY_ID SECRET_ACCESS_KEY",
            "WEB_IDENTITY_TOKEN_FILE ROLE_ARN",
            "CONTAINER_CREDENTIALS_RELATIVE_URI",
        ] {
            assert_eq!(verdict(&format!("EC2_METADATA_DISABLED {enough}")), None);
        }
        assert_eq!(verdict(""), None);
    }
}
