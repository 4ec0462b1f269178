//! Blobs in an S3 bucket.

use std::{collections::HashMap, io::Read, time::Duration};

use axum::body::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use object_store::{
    ClientConfigKey, ObjectStoreExt, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey},
    path::Path,
};
use sgard_core::{Code, Error, Result};

use crate::{model::errors::internal, storage::network::wait};

/// For one request, or for the next bytes of a download.
const TIMEOUT: Duration = Duration::from_secs(60);
/// S3 takes 10,000 parts, so this allows a blob of 80 GiB.
const PART_BYTES: u64 = 8 << 20;
const AT_ONCE: usize = 16;

pub(super) struct Bucket {
    store: AmazonS3,
    prefix: String,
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
        Err(object_store::Error::NotFound { .. }) => Ok(None),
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
        let retries = RetryConfig {
            max_retries: 2,
            retry_timeout: Duration::from_secs(10),
            ..Default::default()
        };
        let builder = AmazonS3Builder::from_env().with_bucket_name(name).with_retry(retries);
        if let Some(why) = invalid_setting(&builder) {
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
        Ok(Self { store, prefix: prefix.trim_matches('/').into() })
    }

    fn path(&self, key: &str) -> Path {
        format!("{}/{key}", self.prefix).into()
    }

    /// Writes a small object, since only that shows that the bucket exists and lets the daemon
    /// write.
    pub(super) fn check(&self) -> Result<()> {
        let path = self.path("sgard");
        let written = wait(async {
            tokio::time::timeout(TIMEOUT / 6, self.store.put(&path, "sgard bucket 1\n".into()))
                .await
        });
        written.map_err(lost)?.map(drop).map_err(lost)
    }

    pub(super) fn put(&self, blobs: Vec<(String, Vec<u8>)>) -> Result<()> {
        let uploads = blobs.into_iter().map(|(key, bytes)| async move {
            required(self.store.put(&self.path(&key), bytes.into())).await.map(drop)
        });
        wait(futures_util::stream::iter(uploads).buffer_unordered(AT_ONCE).try_collect())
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

    pub(super) fn remove(&self, key: &str) -> Result<()> {
        wait(found(self.store.delete(&self.path(key)))).map(drop)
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
}
