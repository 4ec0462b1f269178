//! The flags that every command takes, and what they and the environment come to.

use std::{
    env,
    path::{Path, PathBuf},
};

use clap::Args;
use sgard_client::{Client, Settings, remotes};
use sgard_core::{Code, Context, Error, Garden, Remote, Result};

use crate::{
    environment::{variable, working_dir, xdg_folder},
    output::Output,
    platform,
};

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Globals {
    /// The repository [env: SGARD_REPO] [default: the checkout around you, else ~/.sgard]
    #[arg(long, global = true, value_name = "DIR")]
    pub(crate) repo: Option<PathBuf>,

    /// The daemon: [http://|https://]HOST[:PORT][/OWNER/REPO] [env: SGARD_REMOTE]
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

pub(crate) struct App {
    pub(crate) globals: Globals,
    pub(crate) output: Output,
    pub(crate) name: &'static str,
    pub(crate) version: &'static str,
    /// Builds the parser of every command, for those that describe the others.
    pub(crate) parser: fn() -> clap::Command,
    /// The same, with the program's name, its version and its grouped help.
    pub(crate) parser_with_help: fn(&'static str, &'static str) -> clap::Command,
}

impl App {
    pub(crate) fn context(&self) -> Result<Context> {
        let home =
            variable("HOME").or_else(|| Some(directories::BaseDirs::new()?.home_dir().into()));
        let home = home.filter(|home| home.is_absolute());
        let home = home.ok_or_else(|| {
            Error::new(Code::Invalid, "the home folder is unknown", "set HOME to an absolute path")
        })?;
        let mut context = Context::new(
            home.clone(),
            xdg_folder("XDG_STATE_HOME", &home, ".local/state").join("sgard"),
        );
        let lost = || {
            Error::new(
                Code::NotFound,
                "the working directory no longer exists",
                "change to another",
            )
        };
        context.working_dir = working_dir().ok_or_else(lost)?;
        let user = variable("USER")
            .or_else(|| variable("LOGNAME"))
            .or_else(|| home.file_name().map(Into::into));
        context.user = user.unwrap_or_default().to_string_lossy().into();
        context.hostname = platform::hostname();
        [context.passphrase, context.new_passphrase] = ["SGARD_PASSPHRASE", "SGARD_NEW_PASSPHRASE"]
            .map(|name| env::var(name).ok().filter(|it| !it.is_empty()));
        let age_key = variable("SGARD_AGE_KEY").unwrap_or_else(|| {
            xdg_folder("XDG_CONFIG_HOME", &home, ".config").join("sgard/age.key")
        });
        context.identities.extend(self.settings().ssh_key.into_iter().chain([age_key]));
        context.frontend = self.output.terminal.clone();
        Ok(context)
    }

    pub(crate) fn garden(&self) -> Result<Garden> {
        let folder = self.globals.repo.clone().or_else(|| variable("SGARD_REPO"));
        Ok(self.noting_root(Garden::locate(self.context()?, folder.as_deref())))
    }

    fn noting_root(&self, garden: Garden) -> Garden {
        if garden.root() != garden.context().home {
            self.output.in_checkout(garden.root());
        }
        garden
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
                Ok(self.noting_root(Garden::in_folder(self.context()?, folder)))
            }
            (None, _) => self.garden(),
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
