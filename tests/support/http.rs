//! A bare HTTP client, so that a test controls every header.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::Value;

use super::Daemon;

#[derive(Clone)]
pub(crate) struct Http {
    address: String,
    headers: Vec<(String, String)>,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    head: String,
    pub(crate) bytes: Vec<u8>,
    pub(crate) text: String,
}

impl Daemon {
    pub(crate) fn http(&self) -> Http {
        Http { address: self.address.clone(), headers: Vec::new() }
    }

    pub(crate) fn site(&self) -> String {
        format!("http://{}", self.address)
    }
}

impl Http {
    pub(crate) fn with(&self, name: &str, value: &str) -> Self {
        let mut http = self.clone();
        http.headers.retain(|(known, _)| known != name);
        http.headers.push((name.into(), value.into()));
        http
    }

    pub(crate) fn bearer(&self, token: &str) -> Self {
        self.with("authorization", &format!("Bearer {token}"))
    }

    /// As a browser on the daemon's own pages, with the cookies that a reply set.
    pub(crate) fn browser(&self, reply: &Reply) -> Self {
        let cookies: Vec<&str> =
            reply.headers("set-cookie").map(|line| line.split(';').next().unwrap()).collect();
        self.with("cookie", &cookies.join("; ")).with("origin", &format!("http://{}", self.address))
    }

    pub(crate) fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    /// A call beneath /api/v1, as `METHOD /path`.
    pub(crate) fn api(&self, route: &str, body: Value) -> Reply {
        let (method, path) = route.split_once(' ').unwrap();
        self.send(
            method,
            &format!("/api/v1{path}"),
            if body.is_null() { String::new() } else { body.to_string() },
        )
    }

    /// Sends a call without a body, and does not wait for the answer.
    pub(crate) fn start(&self, route: &str) -> TcpStream {
        let (method, path) = route.split_once(' ').unwrap();
        self.request(method, &format!("/api/v1{path}"), b"")
    }

    /// HTTP/1.0, so that the answer ends with the connection. `path` may be a whole URL.
    fn request(&self, method: &str, path: &str, body: &[u8]) -> TcpStream {
        let path = path.strip_prefix(&format!("http://{}", self.address)).unwrap_or(path);
        let headers: String =
            self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let head = format!(
            "{method} {path} HTTP/1.0\r\nhost: {}\r\ncontent-length: {}\r\n{headers}\r\n",
            self.address,
            body.len()
        );
        let mut socket = TcpStream::connect(&self.address).unwrap();
        // A refusal may come, and the connection end, before all is sent.
        let _ = socket.write_all(&[head.as_bytes(), body].concat());
        socket
    }

    pub(crate) fn send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Reply {
        let mut answer = Vec::new();
        let _ = self.request(method, path, body.as_ref()).read_to_end(&mut answer);
        let end = answer.windows(4).position(|window| window == b"\r\n\r\n").unwrap();
        let (head, bytes) =
            (String::from_utf8_lossy(&answer[..end]).into_owned(), answer[end + 4..].to_vec());
        Reply {
            status: head[9..12].parse().unwrap(),
            head,
            text: String::from_utf8_lossy(&bytes).into(),
            bytes,
        }
    }
}

impl Reply {
    pub(crate) fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        self.head.lines().filter_map(move |line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// Empty if it is absent.
    pub(crate) fn header(&self, name: &str) -> &str {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or("")
    }

    #[track_caller]
    pub(crate) fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.2000}", self.text);
        self
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_slice(&self.bytes).unwrap_or_else(|_| panic!("not JSON: {}", self.text))
    }

    #[track_caller]
    pub(crate) fn fails(self, status: u16, code: &str) -> Value {
        let error = self.is(status).json()["error"].take();
        assert!(
            error["code"] == code && error["message"].is_string() && error["hint"].is_string(),
            "{error}"
        );
        error
    }
}
