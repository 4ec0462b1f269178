//! Reads a proxy's reply to CONNECT.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt};
use tonic::codegen::http::StatusCode;

const LONGEST_REPLY: usize = 32 << 10;

/// It reads a byte at a time, since whatever follows the headers belongs to the tunnel.
pub(super) async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<StatusCode> {
    let mut head = Vec::new();
    for _ in 0..LONGEST_REPLY {
        let byte = stream.read_u8().await.map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::other("it closed the connection"),
            _ => cause,
        })?;
        head.push(byte);
        if byte != b'\n' {
            continue;
        }
        // This is asked at every line, so that a server of another kind is not waited for.
        let status = status_in(&head).ok_or_else(|| io::Error::other("its reply is not HTTP"))?;
        if head.ends_with(b"\n\r\n") || head.ends_with(b"\n\n") {
            if !status.is_informational() {
                return Ok(status);
            }
            head.clear();
        }
    }
    Err(io::Error::other("its reply is too long"))
}

/// The status in a reply's first line.
pub(crate) fn status_in(head: &[u8]) -> Option<StatusCode> {
    let mut words = head.strip_prefix(b"HTTP/1.")?.split(u8::is_ascii_whitespace);
    StatusCode::from_bytes(words.nth(1)?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_reply_is_read_to_its_end_and_no_further() {
        for (reply, status) in [
            ("HTTP/1.1 200 OK\r\nVia: a\r\n\r\n", 200),
            ("HTTP/1.0 200\n\n", 200),
            ("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 407 No\r\n\r\n", 407),
        ] {
            let bytes = format!("{reply}tunnel");
            let mut rest = bytes.as_bytes();
            assert_eq!(read(&mut rest).await.unwrap(), status);
            assert_eq!(rest, b"tunnel");
        }
    }

    #[tokio::test]
    async fn a_reply_that_is_short_endless_or_foreign_is_an_error() {
        for (reply, why) in [
            (String::new(), "closed"),
            ("HTTP/1.1 200 OK\r\n".into(), "closed"),
            ("SSH-2.0-OpenSSH\r\n".into(), "not HTTP"),
            ("HTTP/1.1 2000 OK\r\n\r\n".into(), "not HTTP"),
            ("a".repeat(1 << 20), "too long"),
            ("HTTP/1.1 100 Continue\r\n\r\n".repeat(10_000), "too long"),
        ] {
            let error = read(&mut reply.as_bytes()).await.unwrap_err();
            assert!(error.to_string().contains(why), "{error}");
        }
    }
}
