//! The WebSocket API at /sync, for automerge-repo's clients.

mod frame;

use std::{sync::Arc, time::Duration};

use axum::{
    Extension,
    body::Bytes,
    extract::{
        State, WebSocketUpgrade,
        ws::{Message, WebSocket},
    },
    http::{HeaderMap, header},
    response::Response,
};
use futures_util::SinkExt;
use sgard_core::{Code, Error, Result};
use tokio::time::{Instant, MissedTickBehavior, sleep, sleep_until, timeout};

pub(crate) use self::frame::Frame;
use self::frame::{GREETING_BYTES, Writer};
use super::{
    failures::refuse,
    request::{blocking, header_text},
};
use crate::{
    auth::{Presented, RequestSource},
    budget::{self, Claim},
    hub::{Hub, LiveSession, Outgoing},
    metrics::METRICS,
    model::{
        Trace,
        errors::{self, forbidden, invalid},
    },
};

const FRAME_BYTES: usize = 16 << 20;

/// As it came, as its data, and as the changes in that, both apart and joined.
const FRAME_COPIES: u64 = 6;

const GREETING_TIME: Duration = Duration::from_secs(10);
/// A quiet client hears of a change at once. In a busy document, changes gather into one message.
const UPDATE_INTERVAL: Duration = Duration::from_millis(50);
const PING_INTERVAL: Duration = Duration::from_secs(5);
/// A browser slows a tab in the background, but it still answers pings.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);

/// Checks the origin first, since a browser lets any site open a WebSocket, and sends its cookies
/// along.
pub(super) async fn upgrade(
    State(hub): State<Arc<Hub>>,
    Extension(mut source): Extension<RequestSource>,
    headers: HeaderMap,
    upgrade: WebSocketUpgrade,
) -> Response {
    let origin = header_text(&headers, header::ORIGIN);
    let is_foreign = origin.is_some_and(|origin| {
        origin != source.site && !hub.config.allow_origin.iter().any(|allowed| allowed == origin)
    });
    if is_foreign {
        return refuse(
            &headers,
            forbidden(
                "pages of that site may not connect here",
                "start sgardd with --allow-origin",
            ),
        );
    }
    // With no origin to check, a cookie does not count.
    if origin.is_none() && matches!(source.presented, Presented::Cookie(_)) {
        source.presented = Presented::Nothing;
    }
    let upgrade =
        upgrade.max_message_size(FRAME_BYTES).max_frame_size(FRAME_BYTES).read_buffer_size(8 << 10);
    let trace = Trace::current();
    let serve = async move |socket| {
        let _open = METRICS.open("live_sessions");
        let mut connection = Connection {
            socket,
            writer: Writer { storage_id: hub.live.storage_id.clone(), ..Writer::default() },
            stall_timeout: hub.config.stall_timeout(),
            is_greeted: false,
        };
        if let Err(Some(error)) = connection.serve(hub, source).await {
            errors::log(&error);
            let error = Trace::stamp(error);
            let is_about_sign_in = matches!(
                error.code(),
                Code::Unauthenticated | Code::SessionExpired | Code::AccessTokenExpired
            );
            let message = if is_about_sign_in {
                connection.writer.auth_error(&error)
            } else {
                connection.writer.error(None, &error)
            };
            // The connection ends either way, so a failure to send or to close is ignored.
            let _ = connection.send([message]).await;
        }
        let _ = timeout(PING_INTERVAL, connection.socket.close()).await;
    };
    upgrade.on_upgrade(|socket| Trace::around(trace, serve(socket)))
}

/// What ends a connection, with the reason if the client can still be told.
type Ended = Option<Error>;

struct Connection {
    socket: WebSocket,
    writer: Writer,
    stall_timeout: Duration,
    is_greeted: bool,
}

/// Lends the session to work that blocks, and takes it back.
async fn with_session<T: Send + 'static>(
    mut session: Box<LiveSession>,
    work: impl FnOnce(&mut LiveSession) -> Result<T> + Send + 'static,
) -> Result<(Box<LiveSession>, T), Ended> {
    Ok(blocking(move || work(&mut session).map(|result| (session, result))).await?)
}

impl Connection {
    async fn send(&mut self, messages: impl IntoIterator<Item = Message>) -> Result<(), Ended> {
        let sending = async {
            for message in messages {
                self.socket.feed(message).await?;
            }
            self.socket.flush().await
        };
        match timeout(self.stall_timeout, sending).await {
            Ok(Ok(())) => Ok(()),
            _ => Err(None),
        }
    }

    /// Sends what `work` gives. The memory for that is claimed until it has gone out.
    async fn tell(
        &mut self,
        session: Box<LiveSession>,
        work: impl FnOnce(&mut LiveSession) -> Result<Vec<Outgoing>> + Send + 'static,
    ) -> Result<Box<LiveSession>, Ended> {
        let claim = Claim::current_or_new();
        let (session, pending) = claim.clone().around(with_session(session, work)).await?;
        let messages: Vec<_> =
            pending.into_iter().map(|outgoing| self.writer.outgoing(outgoing)).collect();
        let length = |message: &Message| message.clone().into_data().len() as u64;
        claim.lower_to(2 * messages.iter().map(length).sum::<u64>());
        self.send(messages).await.map(|()| session)
    }

    /// The next frame's bytes, and whether they are text. `None` for a ping or a pong.
    async fn receive(&mut self) -> Result<Option<(Bytes, bool)>, Ended> {
        let too_large = || {
            Error::new(
                Code::TooLarge,
                "the frame is too large, or is not a WebSocket frame",
                "send less at once",
            )
        };
        let (bytes, is_text) =
            match self.socket.recv().await.ok_or(None)?.map_err(|_| too_large())? {
                Message::Text(text) => (Bytes::from(text), true),
                Message::Binary(bytes) => (bytes, false),
                Message::Close(_) => return Err(None),
                Message::Ping(_) | Message::Pong(_) => return Ok(None),
            };
        if !self.is_greeted && bytes.len() > GREETING_BYTES {
            return Err(Some(too_large()));
        }
        Ok(Some((bytes, is_text)))
    }

    fn parse(&mut self, (bytes, is_text): (Bytes, bool)) -> Result<Frame> {
        let frame = Frame::parse(&bytes, is_text)?;
        if matches!(frame, Frame::Auth(_)) {
            self.writer.speaks_json = is_text;
        }
        Ok(frame)
    }

    /// Waits for a `join`, which one `auth` may come before, and starts the session.
    async fn greet(
        &mut self,
        hub: Arc<Hub>,
        source: RequestSource,
    ) -> Result<Box<LiveSession>, Ended> {
        let start = |presented| {
            let hub = hub.clone();
            let source = RequestSource { presented, ..source.clone() };
            blocking(move || hub.live.start_live_session(&source).map(Box::new))
        };
        let mut signed_in = None;
        loop {
            let Some(received) = self.receive().await? else { continue };
            match self.parse(received)? {
                Frame::Auth(token) if signed_in.is_none() => {
                    let session = signed_in.insert(start(Presented::Header(token)).await?);
                    self.send([self.writer.auth_ok(session.caller())]).await?;
                }
                Frame::Join(peer) => {
                    self.writer.peer = peer;
                    let mut session = match signed_in {
                        Some(session) => session,
                        None => start(source.presented.clone()).await?,
                    };
                    session.join(&self.writer.peer);
                    self.is_greeted = true;
                    self.send([self.writer.welcome()]).await?;
                    return Ok(session);
                }

                _ => {
                    return Err(Some(invalid(
                        "the connection did not begin with `auth` or `join`",
                        "send those first",
                    )));
                }
            }
        }
    }

    async fn serve(&mut self, hub: Arc<Hub>, source: RequestSource) -> Result<(), Ended> {
        let too_late =
            |_| invalid("no `join` came in time", "send it as soon as the socket is open");
        let mut session = timeout(GREETING_TIME.min(self.stall_timeout), self.greet(hub, source))
            .await
            .map_err(too_late)??;
        let mut heard_at = Instant::now();
        let mut pings = tokio::time::interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut told_at = Instant::now();
        loop {
            tokio::select! {
                received = self.receive() => {
                    if let Some(received) = received? {
                        session = Claim::new().around(self.answer(session, received)).await?;
                    }
                    heard_at = Instant::now();
                }
                goes_on = async { sleep_until(told_at + UPDATE_INTERVAL).await; session.news().await } => {
                    if !goes_on {
                        return Err(None);
                    }
                    session = self.tell(session, LiveSession::collect).await?;
                    told_at = Instant::now();
                }
                _ = pings.tick() => {
                    if heard_at.elapsed() >= SILENCE_TIMEOUT {
                        return Err(None);
                    }
                    self.send([Message::Ping(Bytes::new())]).await?;
                }
            }
        }
    }

    async fn answer(
        &mut self,
        mut session: Box<LiveSession>,
        received: (Bytes, bool),
    ) -> Result<Box<LiveSession>, Ended> {
        let bytes = received.0.len();
        // A frame over the rate limit is delayed, since a dropped sync message is never sent again.
        if let Err(error) = session.count(bytes) {
            self.send([self.writer.error(None, &error)]).await?;
            let wait = error
                .details()
                .find(|(name, _)| *name == "retry_after")
                .and_then(|(_, seconds)| seconds.parse().ok());
            sleep(Duration::from_secs(wait.unwrap_or(1).min(60))).await;
            session.count(bytes)?;
        }
        if bytes > GREETING_BYTES {
            blocking(move || budget::reserve(bytes as u64 * FRAME_COPIES)).await?;
        }
        match self.parse(received)? {
            Frame::Auth(token) => {
                (session, ()) = with_session(session, |session| session.renew(token)).await?;
                self.send([self.writer.auth_ok(session.caller())]).await?;
            }
            // The stock client joins again if the first answer is slow.
            Frame::Join(_) => self.send([self.writer.welcome()]).await?,
            Frame::Message(incoming) => {
                session = self.tell(session, |session| session.receive(incoming)).await?
            }
            Frame::BadId(id, error) => self.send([self.writer.error(Some(id), &error)]).await?,
            Frame::Other => {}
        }
        Ok(session)
    }
}
