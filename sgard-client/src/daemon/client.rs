//! Makes calls: connects on first use, attaches the token, and signs in again when it must.

use std::{sync::OnceLock, time::Duration};

use sgard_core::{Code, Context, Error, Garden, Result, SavedRemote};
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
    connection::{Connection, Route, Security, unreachable},
    last_key::LastKey,
    routes::Routes,
    saved_tokens::SavedTokens,
    tokens::{Token, TokenCache},
    trust,
};
use crate::{
    address::{Address, Scheme},
    binding::bind_to_saved_remote,
    keys,
    location::Location,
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
    pub(super) settings: Settings,
    pub(super) context: Context,
    signed_in: Option<SignedInConnection>,
    credential: Credential,
    runtime: OnceLock<std::io::Result<Runtime>>,
}

#[derive(Clone)]
enum Credential {
    /// A token that was saved for the daemon, or else the SSH keys.
    Usual,
    /// This token, and never an SSH key.
    Given(String),
    /// No credential at all, as during a sign-in through a browser.
    None,
}

/// An open connection, and the outcome of signing in on it.
#[derive(Clone)]
struct SignedInConnection {
    connection: Connection,
    /// If this is a given token and the daemon refuses it, no SSH key is tried in its place.
    credential: Credential,
    /// The token that an SSH key has earned.
    token: Option<Token>,
    /// Why there is no token. It matters only if the daemon turns out to want one.
    sign_in_failure: Option<Error>,
}

/// How long to wait for the start of the daemon's answer.
#[derive(Clone, Copy)]
pub(super) enum Timeout {
    /// [`ANSWER_TIME`], for calls that the daemon answers at once.
    Short,
    Unlimited,
}

/// Adds the token, if there is one, to each request.
#[derive(Clone)]
pub(super) struct Bearer(Option<String>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(token) = self.0.as_ref().and_then(|token| token.parse().ok()) {
            request.metadata_mut().insert(TOKEN_HEADER, token);
        }
        Ok(request)
    }
}

pub(super) type TokenChannel = InterceptedService<Channel, Bearer>;
pub(super) type Stub = RevisionSyncClient<TokenChannel>;

fn needs_a_daemon(location: &SavedRemote) -> Error {
    let kind = match Location::of(&location.address) {
        Ok(Location::Folder(_)) => "a folder",
        _ => "a git repository",
    };
    let message = format!("this command needs a daemon, and {} is {kind}", location.shown());
    let hint =
        "name one with --remote HOST, or move this repository to one with `sg remote move HOST`";
    Error::new(Code::NoRemote, message, hint)
}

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
        let Location::Daemon(address) = Location::of(&location.address)? else {
            return Err(needs_a_daemon(&location));
        };
        let credential = match &settings.token {
            Some(token) => Credential::Given(token.0.clone()),
            None => Credential::Usual,
        };
        Ok(Self {
            address,
            location,
            settings: settings.clone(),
            context: context.clone(),
            signed_in: None,
            credential,
            runtime: OnceLock::new(),
        })
    }

    /// Like [`Client::new`], for pushing and pulling. If the settings name another address than the
    /// saved one, a repository that has never synced is first bound to the saved one, if that
    /// answers.
    pub fn for_sync(garden: &Garden, settings: &Settings) -> Result<Self> {
        let client = Self::new(garden, settings)?;
        bind_to_saved_remote(garden, &client.location, |saved| {
            Ok(Box::new(Self::at(saved, settings, garden.context())?))
        })?;
        Ok(client)
    }

    /// Accepts the certificate with this fingerprint from the daemon, in place of any other.
    pub fn trust(&self, fingerprint: &str) -> Result<()> {
        trust::pin(&self.context, &self.address, DaemonName::of_fingerprint(fingerprint)?.as_str())
    }

    /// It has one worker thread, which keeps the connection moving while the caller hashes and
    /// writes.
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
    pub(super) fn wait<T: Send>(&self, work: impl Future<Output = T> + Send) -> Result<T> {
        let runtime = self.runtime()?;
        if Handle::try_current().is_err() {
            return Ok(runtime.block_on(work));
        }
        // Tokio panics if a thread that runs its tasks blocks on another runtime, so another thread does.
        let joined = std::thread::scope(|threads| threads.spawn(|| runtime.block_on(work)).join());
        Ok(joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }

    /// Like `wait`, but the daemon counts as unreachable after [`ANSWER_TIME`].
    pub(super) fn wait_briefly<T: Send>(
        &self,
        answer: impl Future<Output = T> + Send,
    ) -> Result<T> {
        let answer = self.wait(async { tokio::time::timeout(ANSWER_TIME, answer).await })?;
        answer.map_err(|_| unreachable(&self.address, "it does not answer"))
    }

    pub(super) fn failure(&self, status: &Status) -> Error {
        let error = from_status(status).caused_by(status.clone());
        // These errors are about the request itself, so the daemon's address would not help.
        if error.code().needs_decision()
            || matches!(error.code(), Code::Invalid | Code::AlreadyExists)
        {
            error
        } else {
            let error = error.about(format_args!("the daemon at {}", self.address.authority()));
            self.address.with_git_hint(error)
        }
    }

    fn take_or_connect(&mut self) -> Result<SignedInConnection> {
        match self.signed_in.take() {
            Some(signed_in) => Ok(signed_in),
            None => self.connect().map_err(|error| self.address.with_git_hint(error)),
        }
    }

    fn connect(&self) -> Result<SignedInConnection> {
        let asked_for_tls = self.location.tls || self.location.tls_ca.is_some();
        match self.address.scheme {
            Scheme::Plain if !asked_for_tls => self.connect_with(Security::Plain),
            Scheme::Loopback if !asked_for_tls => match self.connect_with(Security::Plain) {
                // A tunnel such as `ssh -L` looks just like a relay, but TLS passes through it.
                Err(relayed) if relayed.code() == Code::Relayed => {
                    match self.connect_with(Security::Tls) {
                        Err(error) if error.code() == Code::Unreachable => Err(relayed),
                        outcome => outcome,
                    }
                }
                outcome => outcome,
            },
            _ => self.connect_with(Security::Tls),
        }
    }

    fn connect_with(&self, security: Security) -> Result<SignedInConnection> {
        Routes::new(&self.address, security, &self.settings, &self.context)
            .first_that_works(|route| self.connect_by(route, security))
    }

    fn connect_by(&self, route: Route, security: Security) -> Result<SignedInConnection> {
        let tokens = TokenCache(&self.context.state_dir);
        let opening =
            Connection::open(&self.context, route, security, self.location.tls_ca.as_deref());
        let connection = self.wait(opening)??;
        let credential = match &self.credential {
            Credential::Usual => {
                let saved = SavedTokens::load(&self.context.state_dir)?;
                match saved.find(&self.address, &connection.daemon) {
                    Some(token) => Credential::Given(token.into()),
                    None => Credential::Usual,
                }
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
            return Ok(SignedInConnection {
                connection,
                credential,
                token: None,
                sign_in_failure: None,
            });
        }
        // If the user named a key, a cached token that another key earned must not be used.
        let named = keys::named_fingerprint(&self.settings);
        let token = connection
            .names()
            .find_map(|name| tokens.find(name))
            .filter(|token| named.is_none_or(|named| named == token.key));
        let mut signed_in =
            SignedInConnection { connection, credential, token, sign_in_failure: None };
        match &signed_in.token {
            Some(token) => {
                // Make it the current token. That is a cache, so ignore a failed write.
                let _ = tokens.keep(token);
                // The token may be from a release that kept no last key.
                self.last_key(&signed_in.connection).keep_if_absent(&token.key);
            }
            None if security == Security::Plain && self.is_known_tunnel() => {
                return self.connect_with(Security::Tls);
            }
            None => self.renew(&mut signed_in, None)?,
        }
        Ok(signed_in)
    }

    fn last_key(&self, connection: &Connection) -> LastKey {
        LastKey::of(&self.context.state_dir, &self.address, &connection.daemon)
    }

    /// Whether an earlier command reached this loopback address by TLS, and still has its token.
    fn is_known_tunnel(&self) -> bool {
        let pinned = trust::pinned(&self.context, &self.address)
            .ok()
            .flatten()
            .and_then(|pin| DaemonName::of_fingerprint(&pin).ok());
        self.address.scheme == Scheme::Loopback
            && pinned
                .is_some_and(|daemon| TokenCache(&self.context.state_dir).find(&daemon).is_some())
    }

    /// Signs in with an SSH key. A refusal is only remembered, since the daemon may not want a
    /// token.
    fn renew(&self, signed_in: &mut SignedInConnection, refusal: Option<&Status>) -> Result<()> {
        let challenge = match refusal {
            Some(status) => challenge_in(status)?,
            None => None,
        };
        let last_key = self.last_key(&signed_in.connection);
        let stale = signed_in.token.take();
        let favourite = last_key.find().or(stale.map(|token| token.key));
        match self.sign_in(&signed_in.connection, challenge, favourite.as_deref()) {
            Ok(token) => {
                last_key.keep(&token.key);
                // A token that cannot be cached still serves this command.
                let _ = TokenCache(&self.context.state_dir).keep(&token);
                signed_in.token = Some(token);
                signed_in.sign_in_failure = None;
            }
            Err(error) if error.code() == Code::Unauthenticated => {
                signed_in.sign_in_failure = Some(error)
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Makes a call, and makes it once more if the token or an idle connection has gone stale.
    pub(super) fn call<T, F>(&mut self, mut call: impl FnMut(Stub) -> F) -> Result<T>
    where
        T: Send,
        F: Future<Output = Result<Response<T>, Status>> + Send,
    {
        let was_open = self.signed_in.is_some();
        match self.call_once(&mut call, Timeout::Short) {
            Err(error) if was_open && error.code() == Code::Unreachable => {
                self.call_once(&mut call, Timeout::Short)
            }
            outcome => outcome,
        }
    }

    /// Like `call`, but a lost connection is not tried again.
    pub(super) fn call_once<T, F>(
        &mut self,
        call: &mut impl FnMut(Stub) -> F,
        timeout: Timeout,
    ) -> Result<T>
    where
        T: Send,
        F: Future<Output = Result<Response<T>, Status>> + Send,
    {
        self.call_on_channel(
            &mut |channel| call(RevisionSyncClient::new(channel).accept_compressed(Zstd)),
            timeout,
        )
    }

    /// Makes a call of any service. If the daemon refuses the token, it signs in again, once.
    pub(super) fn call_on_channel<T, F>(
        &mut self,
        call: &mut impl FnMut(TokenChannel) -> F,
        timeout: Timeout,
    ) -> Result<T>
    where
        T: Send,
        F: Future<Output = Result<Response<T>, Status>> + Send,
    {
        // It is put back only on success, so the call after a failure connects anew.
        let mut signed_in = self.take_or_connect()?;
        let mut renewed = false;
        loop {
            let bearer = Bearer(match &signed_in.credential {
                Credential::Given(token) => Some(token.clone()),
                _ => signed_in.token.as_ref().map(|token| token.text.clone()),
            });
            let channel = InterceptedService::new(signed_in.connection.channel.clone(), bearer);
            let answer = match timeout {
                Timeout::Short => self.wait_briefly(call(channel))?,
                Timeout::Unlimited => self.wait(call(channel))?,
            };
            match answer {
                Ok(response) => {
                    self.signed_in = Some(signed_in);
                    return Ok(response.into_inner());
                }
                Err(status) if status.code() != tonic::Code::Unauthenticated => {
                    return Err(self.failure(&status));
                }
                Err(status) if matches!(signed_in.credential, Credential::Given(_)) => {
                    let hint = "give another in SGARD_TOKEN or to `sg auth token`, run `sg auth login`, or go back to SSH keys with `sg auth logout`";
                    return Err(self.failure(&status).with_hint(hint));
                }
                Err(status) if signed_in.token.is_none() || renewed => {
                    return Err(signed_in.sign_in_failure.unwrap_or_else(|| self.failure(&status)));
                }
                Err(status) => self.renew(&mut signed_in, Some(&status))?,
            }
            renewed = true;
        }
    }

    /// From now on, uses this token or no credential at all.
    pub(super) fn use_credential(&mut self, token: Option<String>) {
        self.credential = token.map_or(Credential::None, Credential::Given);
        self.signed_in = None;
    }

    pub(super) fn daemon_name(&mut self) -> Result<DaemonName> {
        let signed_in = self.take_or_connect()?;
        Ok(self.signed_in.insert(signed_in).connection.daemon.clone())
    }

    /// Every name that a sign-in may have been made for.
    pub(super) fn daemon_names(&mut self) -> Result<Vec<DaemonName>> {
        let signed_in = self.take_or_connect()?;
        Ok(self.signed_in.insert(signed_in).connection.names().cloned().collect())
    }

    pub(super) fn sign_in_failure(&self) -> Option<Error> {
        self.signed_in.as_ref()?.sign_in_failure.clone()
    }

    pub(crate) fn has_given_token(&self) -> bool {
        self.signed_in
            .as_ref()
            .is_some_and(|signed_in| matches!(signed_in.credential, Credential::Given(_)))
    }

    /// The fingerprint of the key that is signed in, if any is.
    pub(crate) fn signed_in_with(&self) -> Option<&str> {
        Some(&self.signed_in.as_ref()?.token.as_ref()?.key)
    }
}

impl Drop for Client {
    /// A name lookup that hangs must not hold up the program's end.
    fn drop(&mut self) {
        self.signed_in = None;
        if let Some(Ok(runtime)) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
