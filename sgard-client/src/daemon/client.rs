//! Makes calls: connects on first use, attaches the token, and signs in again when it must.

use std::{sync::OnceLock, time::Duration};

use sgard_core::{Code, Context, Error, Garden, Remote, Result, SavedRemote};
use sgard_proto::{
    DaemonName, TOKEN_HEADER, challenge_in, from_status,
    v1::revision_sync_client::RevisionSyncClient,
};
use tokio::runtime::{Handle, Runtime};
use tonic::{
    Request, Response, Status,
    codec::CompressionEncoding::Zstd,
    service::{Interceptor, interceptor::InterceptedService},
    transport::Channel,
};

use super::{
    connection::{Connection, unreachable},
    saved_tokens::SavedTokens,
    tokens::{Token, Tokens},
    trust,
};
use crate::{
    address::{Address, Scheme},
    binding::bind_to_saved_remote,
    keys,
    settings::Settings,
};

/// How long a daemon may take to start its answer.
const ANSWER_TIME: Duration = Duration::from_secs(20);

/// A repository on a daemon. It connects and signs in by itself, when first used.
///
/// Its calls block, so inside an async task they are best made through `spawn_blocking`.
///
/// ```no_run
/// use sgard_client::{Client, Settings, api, sgard_core::Context};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let context = Context::new("/home/ada".into(), "/home/ada/.local/state/sgard".into());
/// let mut settings = Settings::default();
/// settings.address = Some("sgard.example.org".into());
///
/// let mut client = Client::for_account(&context, &settings)?;
/// for repository in client.list(api::ListRepositoriesRequest::default(), None)? {
///     println!("{}", repository.full_name);
/// }
/// # Ok(())
/// # }
/// ```
pub struct Client {
    pub(crate) address: Address,
    pub(crate) location: SavedRemote,
    pub(crate) settings: Settings,
    pub(crate) context: Context,
    session: Option<Session>,
    credential: Credential,
    runtime: OnceLock<std::io::Result<Runtime>>,
}

#[derive(Clone)]
enum Credential {
    /// A token that was saved for the daemon, or else the SSH keys.
    Usual,
    Given(String),
    None,
}

#[derive(Clone)]
struct Session {
    connection: Connection,
    /// What the user chose in place of an SSH key. Nothing ever stands in for it.
    credential: Credential,
    token: Option<Token>,
    /// Why there is no token. It matters only if the daemon turns out to want one.
    sign_in_failure: Option<Error>,
}

#[derive(Clone)]
pub(crate) struct Bearer(Option<String>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(token) = self.0.as_ref().and_then(|token| token.parse().ok()) {
            request.metadata_mut().insert(TOKEN_HEADER, token);
        }
        Ok(request)
    }
}

pub(crate) type Line = InterceptedService<Channel, Bearer>;
pub(crate) type Stub = RevisionSyncClient<Line>;

impl Client {
    /// The client for a repository's daemon, or for the one that the settings name.
    pub fn new(garden: &Garden, settings: &Settings) -> Result<Self> {
        Self::at(settings.remote_for(garden)?, settings, garden.context())
    }

    pub(crate) fn at(
        location: SavedRemote,
        settings: &Settings,
        context: &Context,
    ) -> Result<Self> {
        let (settings, context) = (settings.clone(), context.clone());
        Ok(Self {
            address: location.address.parse()?,
            location,
            credential: settings
                .token
                .clone()
                .map_or(Credential::Usual, |token| Credential::Given(token.0)),
            settings,
            context,
            session: None,
            runtime: OnceLock::new(),
        })
    }

    /// Like [`Client::new`], for pushing and pulling. A saved address binds the repository even
    /// before their first contact, so when another one is given, the saved one is asked who it is.
    pub fn for_sync(garden: &Garden, settings: &Settings) -> Result<Self> {
        let client = Self::new(garden, settings)?;
        bind_to_saved_remote(garden, &client.location, |saved| {
            Self::at(saved, settings, garden.context())?.head()
        })?;
        Ok(client)
    }

    /// Accepts the certificate with this fingerprint from the daemon, in place of any other.
    pub fn trust(&self, fingerprint: &str) -> Result<()> {
        trust::pin(&self.context, &self.address, DaemonName::of_fingerprint(fingerprint)?.as_str())
    }

    /// One thread keeps the connection moving while the caller's hashes and writes.
    fn runtime(&self) -> Result<&Runtime> {
        let runtime = self.runtime.get_or_init(|| {
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()
        });
        runtime.as_ref().map_err(|cause| {
            Error::new(
                Code::Internal,
                format!("cannot start networking: {cause}"),
                "check the limits on threads and files",
            )
        })
    }

    /// Blocks until the work is done.
    pub(crate) fn wait<T: Send>(&self, work: impl Future<Output = T> + Send) -> Result<T> {
        let runtime = self.runtime()?;
        if Handle::try_current().is_err() {
            return Ok(runtime.block_on(work));
        }
        // Tokio panics if a thread that runs its tasks blocks on another runtime, so another thread does.
        let joined = std::thread::scope(|threads| threads.spawn(|| runtime.block_on(work)).join());
        Ok(joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }

    pub(crate) fn wait_briefly<T: Send>(
        &self,
        answer: impl Future<Output = T> + Send,
    ) -> Result<T> {
        let answer = self.wait(async { tokio::time::timeout(ANSWER_TIME, answer).await })?;
        answer.map_err(|_| unreachable(&self.address, "it does not answer"))
    }

    pub(crate) fn failure(&self, status: &Status) -> Error {
        let error = from_status(status).caused_by(status.clone());
        // What is wrong with a request is not about where it was sent.
        if error.code().needs_decision()
            || matches!(error.code(), Code::Invalid | Code::AlreadyExists)
        {
            error
        } else {
            error.about(format_args!("the daemon at {}", self.address.authority()))
        }
    }

    fn connect(&self) -> Result<Session> {
        let asked_for_tls = self.location.tls || self.location.tls_ca.is_some();
        match self.address.scheme {
            Scheme::Plain if !asked_for_tls => self.connect_with(false),
            Scheme::Loopback if !asked_for_tls => match self.connect_with(false) {
                // A tunnel such as `ssh -L` looks just like a relay, but TLS passes through it.
                Err(relayed) if relayed.code() == Code::Relayed => {
                    self.connect_with(true).map_err(|error| {
                        if error.code() == Code::Unreachable { relayed } else { error }
                    })
                }
                session => session,
            },
            _ => self.connect_with(true),
        }
    }

    fn connect_with(&self, tls: bool) -> Result<Session> {
        let tokens = Tokens(&self.context.state_dir);
        let opening =
            Connection::open(&self.context, &self.address, tls, self.location.tls_ca.as_deref());
        let connection = self.wait(opening)??;
        let credential = match &self.credential {
            Credential::Usual => {
                let saved = SavedTokens::load(&self.context.state_dir)?;
                saved
                    .find(&self.address, &connection.daemon)
                    .map_or(Credential::Usual, |token| Credential::Given(token.into()))
            }
            Credential::Given(token)
                if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) =>
            {
                return Err(Error::new(
                    Code::Unauthenticated,
                    "the token is not valid",
                    "give it just as `sg token create` printed it",
                ));
            }
            chosen => chosen.clone(),
        };
        if !matches!(credential, Credential::Usual) {
            return Ok(Session { connection, credential, token: None, sign_in_failure: None });
        }
        let named = keys::named_fingerprint(&self.settings);
        let token = tokens
            .find(&connection.daemon)
            .filter(|token| named.is_none_or(|named| named == token.key));
        let mut session = Session { connection, credential, token, sign_in_failure: None };
        match &session.token {
            Some(token) => drop(tokens.keep(token)),
            None if !tls && self.is_known_tunnel() => return self.connect_with(true),
            None => self.renew(&mut session, None)?,
        }
        Ok(session)
    }

    /// Whether an earlier command reached this loopback address by TLS, and still has its token.
    fn is_known_tunnel(&self) -> bool {
        let pinned = trust::pinned(&self.context, &self.address)
            .ok()
            .flatten()
            .and_then(|pin| DaemonName::of_fingerprint(&pin).ok());
        self.address.scheme == Scheme::Loopback
            && pinned.is_some_and(|daemon| Tokens(&self.context.state_dir).find(&daemon).is_some())
    }

    fn renew(&self, session: &mut Session, refusal: Option<&Status>) -> Result<()> {
        let (challenge, old) =
            (refusal.map(challenge_in).transpose()?.flatten(), session.token.take());
        match self.sign_in(&session.connection, challenge, old.as_ref().map(|old| old.key.as_str()))
        {
            Ok(token) => {
                // A token that cannot be cached still serves this command.
                let _ = Tokens(&self.context.state_dir).keep(&token);
                (session.token, session.sign_in_failure) = (Some(token), None);
            }
            Err(error) if error.code() == Code::Unauthenticated => {
                session.sign_in_failure = Some(error)
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Makes a call, and makes it once more if the token or an idle connection has gone stale.
    pub(crate) fn call<T, F>(&mut self, mut call: impl FnMut(Stub) -> F) -> Result<T>
    where
        T: Send,
        F: Future<Output = Result<Response<T>, Status>> + Send,
    {
        let was_open = self.session.is_some();
        match self.call_once(&mut call, true) {
            Err(error) if was_open && error.code() == Code::Unreachable => {
                self.call_once(&mut call, true)
            }
            outcome => outcome,
        }
    }

    /// `prompt` is for calls that the daemon answers at once.
    pub(crate) fn call_once<T, F>(
        &mut self,
        call: &mut impl FnMut(Stub) -> F,
        prompt: bool,
    ) -> Result<T>
    where
        T: Send,
        F: Future<Output = Result<Response<T>, Status>> + Send,
    {
        self.call_on_line(
            &mut |line| call(RevisionSyncClient::new(line).accept_compressed(Zstd)),
            prompt,
        )
    }

    pub(crate) fn call_on_line<T, F>(
        &mut self,
        call: &mut impl FnMut(Line) -> F,
        prompt: bool,
    ) -> Result<T>
    where
        T: Send,
        F: Future<Output = Result<Response<T>, Status>> + Send,
    {
        let (mut session, mut renewed) =
            (self.session.take().map_or_else(|| self.connect(), Ok)?, false);
        loop {
            let bearer = Bearer(match &session.credential {
                Credential::Given(token) => Some(token.clone()),
                _ => session.token.as_ref().map(|token| token.text.clone()),
            });
            let line = InterceptedService::new(session.connection.channel.clone(), bearer);
            let answer =
                if prompt { self.wait_briefly(call(line))? } else { self.wait(call(line))? };
            match answer {
                Ok(response) => {
                    self.session = Some(session);
                    return Ok(response.into_inner());
                }
                Err(status) if status.code() != tonic::Code::Unauthenticated => {
                    return Err(self.failure(&status));
                }
                Err(status) if matches!(session.credential, Credential::Given(_)) => {
                    let hint = "give another in SGARD_TOKEN or to `sg auth token`, run `sg auth login`, or go back to SSH keys with `sg auth logout`";
                    return Err(self.failure(&status).with_hint(hint));
                }
                Err(status) if session.token.is_none() || renewed => {
                    return Err(session.sign_in_failure.unwrap_or_else(|| self.failure(&status)));
                }
                Err(status) => self.renew(&mut session, Some(&status))?,
            }
            renewed = true;
        }
    }

    /// From now on, uses this token or no credential at all.
    pub(crate) fn use_credential(&mut self, token: Option<String>) {
        (self.credential, self.session) = (token.map_or(Credential::None, Credential::Given), None);
    }

    pub(crate) fn daemon_name(&mut self) -> Result<DaemonName> {
        let session = self.session.take().map_or_else(|| self.connect(), Ok)?;
        Ok(self.session.insert(session).connection.daemon.clone())
    }

    pub(crate) fn sign_in_failure(&self) -> Option<Error> {
        self.session.as_ref()?.sign_in_failure.clone()
    }

    pub(crate) fn has_given_token(&self) -> bool {
        self.session
            .as_ref()
            .is_some_and(|session| matches!(session.credential, Credential::Given(_)))
    }

    /// The fingerprint of the key that is signed in, if any is.
    pub(crate) fn signed_in_with(&self) -> Option<&str> {
        Some(&self.session.as_ref()?.token.as_ref()?.key)
    }
}

impl Drop for Client {
    /// A name lookup that hangs must not hold up the program's end.
    fn drop(&mut self) {
        self.session = None;
        if let Some(Ok(runtime)) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
