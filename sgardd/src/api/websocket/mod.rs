//! The WebSocket door at /sync, for automerge-repo's clients.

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
    request::{blocking, text},
};
use crate::{
    auth::{Presented, RequestOrigin},
    hub::{Hub, LiveSession, Outgoing},
    metrics::METRICS,
    model::errors::{self, forbidden, invalid},
};

const FRAME_BYTES: usize = 16 << 20;
const GREETING_TIME: Duration = Duration::from_secs(10);
/// A quiet client hears of a change at once. In a busy document, changes gather into one message.
const NEWS_PACE: Duration = Duration::from_millis(50);
const PING: Duration = Duration::from_secs(5);
/// A browser slows a tab in the background, but it still answers pings.
const SILENCE: Duration = Duration::from_secs(30);

/// A browser lets any site open a WebSocket, and sends its cookies along.
pub(crate) async fn upgrade(
    State(hub): State<Arc<Hub>>,
    Extension(mut arrival): Extension<RequestOrigin>,
    headers: HeaderMap,
    upgrade: WebSocketUpgrade,
) -> Response {
    let origin = text(&headers, header::ORIGIN);
    if origin.is_some_and(|origin| {
        origin != arrival.site && !hub.config.allow_origin.iter().any(|allowed| allowed == origin)
    }) {
        return refuse(
            &headers,
            forbidden(
                "pages of that site may not connect here",
                "start sgardd with --allow-origin",
            ),
        );
    } else if origin.is_none() && matches!(arrival.presented, Presented::Cookie(_)) {
        arrival.presented = Presented::Nothing;
    }
    let upgrade =
        upgrade.max_message_size(FRAME_BYTES).max_frame_size(FRAME_BYTES).read_buffer_size(8 << 10);
    upgrade.on_upgrade(async move |socket| {
        let _open = METRICS.open("live_sessions");
        let mut line = Line {
            socket,
            writer: Writer::default(),
            patience: hub.config.stall_timeout(),
            is_greeted: false,
        };
        if let Err(Some(error)) = line.converse(hub, arrival).await {
            errors::log(&error);
            let is_about_sign_in = matches!(
                error.code(),
                Code::Unauthenticated | Code::SessionExpired | Code::AccessTokenExpired
            );
            let _ = line
                .send([if is_about_sign_in {
                    line.writer.auth_error(&error)
                } else {
                    line.writer.error(None, &error)
                }])
                .await;
        }
        let _ = timeout(PING, line.socket.close()).await;
    })
}

/// What ends a connection, with the reason if the client can still be told.
type Ended = Option<Error>;

struct Line {
    socket: WebSocket,
    writer: Writer,
    patience: Duration,
    is_greeted: bool,
}

/// Lends the session to work that blocks, and takes it back.
async fn with<T: Send + 'static>(
    mut session: Box<LiveSession>,
    work: impl FnOnce(&mut LiveSession) -> Result<T> + Send + 'static,
) -> Result<(Box<LiveSession>, T), Ended> {
    Ok(blocking(move || work(&mut session).map(|result| (session, result))).await?)
}

impl Line {
    async fn send(&mut self, messages: impl IntoIterator<Item = Message>) -> Result<(), Ended> {
        let sending = async {
            for message in messages {
                self.socket.feed(message).await?;
            }
            self.socket.flush().await
        };
        timeout(self.patience, sending).await.ok().and_then(Result::ok).ok_or(None)
    }

    async fn deliver(&mut self, owed: Vec<Outgoing>) -> Result<(), Ended> {
        self.send(
            owed.into_iter().map(|outgoing| self.writer.outgoing(outgoing)).collect::<Vec<_>>(),
        )
        .await
    }

    /// The next frame and its size. A ping or a pong is a frame of no account.
    async fn receive(&mut self) -> Result<(Frame, usize), Ended> {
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
                Message::Ping(_) | Message::Pong(_) => return Ok((Frame::Other, 0)),
            };
        if !self.is_greeted && bytes.len() > GREETING_BYTES {
            return Err(Some(too_large()));
        }
        let frame = Frame::parse(&bytes, is_text)?;
        if matches!(frame, Frame::Auth(_)) {
            self.writer.speaks_json = is_text;
        }
        Ok((frame, bytes.len()))
    }

    /// An `auth` perhaps, and then a `join`.
    async fn greet(
        &mut self,
        hub: Arc<Hub>,
        arrival: RequestOrigin,
    ) -> Result<Box<LiveSession>, Ended> {
        let start = |presented| {
            let (hub, arrival) = (hub.clone(), RequestOrigin { presented, ..arrival.clone() });
            blocking(move || hub.live.start_live_session(&arrival).map(Box::new))
        };
        let mut signed_in = None;
        loop {
            match self.receive().await? {
                (Frame::Auth(token), _) if signed_in.is_none() => {
                    let session = signed_in.insert(start(Presented::Header(token)).await?);
                    self.send([self.writer.auth_ok(session.caller())]).await?;
                }
                (Frame::Join(peer), _) => {
                    self.writer.peer = peer;
                    let mut session = match signed_in {
                        Some(session) => session,
                        None => start(arrival.presented.clone()).await?,
                    };
                    session.join(&self.writer.peer);
                    self.is_greeted = true;
                    return self.send([self.writer.welcome()]).await.map(|()| session);
                }
                (Frame::Other, 0) => {}
                _ => {
                    return Err(Some(invalid(
                        "the connection did not begin with `auth` or `join`",
                        "send those first",
                    )));
                }
            }
        }
    }

    async fn converse(&mut self, hub: Arc<Hub>, arrival: RequestOrigin) -> Result<(), Ended> {
        let too_late =
            |_| invalid("no `join` came in time", "send it as soon as the socket is open");
        let mut session = timeout(GREETING_TIME.min(self.patience), self.greet(hub, arrival))
            .await
            .map_err(too_late)??;
        let (mut heard_at, mut pings) =
            (Instant::now(), tokio::time::interval_at(Instant::now() + PING, PING));
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut told_at = Instant::now();
        loop {
            tokio::select! {
                received = self.receive() => {
                    session = self.answer(session, received?).await?;
                    heard_at = Instant::now();
                }
                goes_on = async { sleep_until(told_at + NEWS_PACE).await; session.news().await } => {
                    goes_on.then_some(()).ok_or(None)?;
                    let owed;
                    (session, owed) = with(session, LiveSession::collect).await?;
                    self.deliver(owed).await?;
                    told_at = Instant::now();
                }
                _ = pings.tick() => {
                    (heard_at.elapsed() < SILENCE).then_some(()).ok_or(None)?;
                    self.send([Message::Ping(Bytes::new())]).await?;
                }
            }
        }
    }

    async fn answer(
        &mut self,
        mut session: Box<LiveSession>,
        (frame, bytes): (Frame, usize),
    ) -> Result<Box<LiveSession>, Ended> {
        // A sync message that was dropped would never be sent again, so one over the rate only waits.
        if let Some(error) = (bytes > 0).then(|| session.count(bytes).err()).flatten() {
            self.send([self.writer.error(None, &error)]).await?;
            let wait = error
                .details()
                .find(|(name, _)| *name == "retry_after")
                .and_then(|(_, seconds)| seconds.parse().ok());
            sleep(Duration::from_secs(wait.unwrap_or(1).min(60))).await;
            session.count(bytes)?;
        }
        match frame {
            Frame::Auth(token) => {
                (session, ()) = with(session, |session| session.renew(token)).await?;
                self.send([self.writer.auth_ok(session.caller())]).await?;
            }
            // The stock client joins again if the first answer is slow.
            Frame::Join(_) => self.send([self.writer.welcome()]).await?,
            Frame::Message(incoming) => {
                let owed;
                (session, owed) = with(session, |session| session.receive(incoming)).await?;
                self.deliver(owed).await?;
            }
            Frame::BadId(id, error) => self.send([self.writer.error(Some(id), &error)]).await?,
            Frame::Other => {}
        }
        Ok(session)
    }
}
