//! The global flags, and `App`, which builds the `Garden`, the settings and the client that a
//! command needs from those flags and the environment.

use std::{
    env,
    path::{Path, PathBuf},
};

use clap::Args;
use sgard_client::{Client, Settings, remotes};
use sgard_core::{Code, Context, Error, Garden, Remote, Result};

use crate::{
    environment::{proxy_variable, text_variable, variable, working_dir, xdg_folder},
    output::Output,
    platform,
};

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Globals {
    /// The repository [env: SGARD_REPO] [default: the checkout around you, else ~/.sgard]
    #[arg(long, global = true, value_name = "DIR")]
    pub(crate) repo: Option<PathBuf>,

    /// The remote: a git repository, a folder or a daemon; see `remote --help` [env: SGARD_REMOTE]
    #[arg(short, long, global = true, value_name = "ADDRESS")]
    pub(crate) remote: Option<String>,

    /// The SSH key to sign in with [env: SGARD_SSH_KEY] [default: the agent's, then ~/.ssh/id_*]
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) ssh_key: Option<PathBuf>,

    /// Use TLS on loopback too
    #[arg(long, global = true)]
    pub(crate) tls: bool,

    /// The authority that must vouch for the daemon's certificate
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) tls_ca: Option<PathBuf>,

    /// Print one JSON value, and never ask
    #[arg(long, global = true)]
    pub(crate) json: bool,

    /// Print only rows, problems and errors
    #[arg(short, long, global = true)]
    pub(crate) quiet: bool,
}

/// What every command is given to run with.
pub(crate) struct App {
    pub(crate) globals: Globals,
    pub(crate) output: Output,
    pub(crate) name: &'static str,
    pub(crate) version: &'static str,
    /// Builds the parser of every command, for `sg completion`.
    pub(crate) parser: fn() -> clap::Command,
    /// The same, with the program's name, its version and its grouped help, for `sg manual`.
    pub(crate) parser_with_help: fn(&'static str, &'static str) -> clap::Command,
}

impl App {
    fn context(&self) -> Result<Context> {
        let home = home_folder()?;
        let state_dir = xdg_folder("XDG_STATE_HOME", &home, ".local/state").join("sgard");
        let mut context = Context::new(home.clone(), state_dir);
        context.working_dir = working_dir().ok_or_else(|| {
            Error::new(
                Code::NotFound,
                "the working directory no longer exists",
                "change to another",
            )
        })?;
        let user = variable("USER")
            .or_else(|| variable("LOGNAME"))
            .or_else(|| home.file_name().map(Into::into));
        context.user = user.unwrap_or_default().to_string_lossy().into();
        context.hostname = platform::hostname();
        let passphrase = |name| env::var(name).ok().filter(|text| !text.is_empty());
        context.passphrase = passphrase("SGARD_PASSPHRASE");
        context.new_passphrase = passphrase("SGARD_NEW_PASSPHRASE");
        context.config_dir = xdg_folder("XDG_CONFIG_HOME", &home, ".config");
        let age_key =
            variable("SGARD_AGE_KEY").unwrap_or_else(|| context.config_dir.join("sgard/age.key"));
        if let Some(ssh_key) = self.settings().ssh_key {
            context.identities.push(ssh_key);
        }
        context.identities.push(age_key);
        context.variable = text_variable;
        context.frontend = self.output.terminal.clone();
        Ok(context)
    }

    pub(crate) fn garden(&self) -> Result<Garden> {
        let folder = self.globals.repo.clone().or_else(|| variable("SGARD_REPO"));
        let garden = Garden::locate(self.context()?, folder.as_deref());
        self.show_root_in_hints(&garden);
        Ok(garden)
    }

    /// The checkout in `folder` if one is named, and else the usual repository.
    pub(crate) fn garden_in(&self, folder: Option<&Path>) -> Result<Garden> {
        match (folder, &self.globals.repo) {
            (Some(_), Some(_)) => Err(Error::new(
                Code::Usage,
                "a FOLDER has its repository inside it",
                "give either FOLDER or --repo",
            )),
            (Some(folder), None) => {
                let garden = Garden::in_folder(self.context()?, folder);
                self.show_root_in_hints(&garden);
                Ok(garden)
            }
            (None, _) => self.garden(),
        }
    }

    fn show_root_in_hints(&self, garden: &Garden) {
        if garden.root() != garden.context().home {
            self.output.set_checkout_root(garden.root());
        }
    }

    pub(crate) fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        let given = self.globals.remote.clone().filter(|address| !address.is_empty());
        settings.address =
            given.or_else(|| Some(variable("SGARD_REMOTE")?.to_string_lossy().into()));
        settings.tls = self.globals.tls;
        settings.tls_ca.clone_from(&self.globals.tls_ca);
        settings.ssh_key = self.globals.ssh_key.clone().or_else(|| variable("SGARD_SSH_KEY"));
        settings.agent_socket = variable("SSH_AUTH_SOCK");
        settings.token =
            variable("SGARD_TOKEN").map(|token| token.to_string_lossy().trim().to_owned().into());
        settings.https_proxy = proxy_variable("HTTPS_PROXY").map(Into::into);
        settings.no_proxy = proxy_variable("NO_PROXY");
        settings.variable = Some(text_variable);
        settings
    }

    /// The client for commands that work on the daemon, and need no repository here.
    pub(crate) fn hub(&self) -> Result<Client> {
        Client::for_hub(&self.garden()?, &self.settings())
    }

    /// The remote to push to and pull from.
    pub(crate) fn remote(&self, garden: &Garden) -> Result<Box<dyn Remote + Send>> {
        remotes::open_for_sync(garden, &self.settings())
    }
}

fn home_folder() -> Result<PathBuf> {
    let home = variable("HOME").or_else(|| Some(directories::BaseDirs::new()?.home_dir().into()));
    home.filter(|home| home.is_absolute()).ok_or_else(|| {
        Error::new(Code::Invalid, "the home folder is unknown", "set HOME to an absolute path")
    })
}
