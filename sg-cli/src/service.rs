//! Writes the file that has the system run `sg watch` at login.

use std::path::Path;

use serde::Serialize;
use sgard_core::{Error, Garden, Result, write_private};
use sha2::{Digest, Sha256};

use crate::{
    app::App,
    environment::{variable, xdg_folder},
    platform,
};

#[derive(Serialize)]
pub(crate) struct Installed {
    pub(crate) path: String,
    /// The command that starts it.
    pub(crate) start: String,
}

struct Service {
    name: String,
    command: Vec<String>,
    environment: Vec<(&'static str, String)>,
}

pub(crate) fn install(app: &App, garden: &Garden) -> Result<Installed> {
    let (service, home) = (describe(app, garden)?, &garden.context().home);
    let name = &service.name;
    let (path, text, start) = if platform::IS_MACOS {
        let path = home.join(format!("Library/LaunchAgents/{name}.plist"));
        (
            path,
            launchd_agent(&service),
            format!("launchctl load ~/Library/LaunchAgents/{name}.plist"),
        )
    } else {
        let path = xdg_folder("XDG_CONFIG_HOME", home, ".config")
            .join(format!("systemd/user/{name}.service"));
        (
            path,
            systemd_unit(&service),
            format!("systemctl --user daemon-reload && systemctl --user enable --now {name}"),
        )
    };
    write_private(&path, text.as_bytes())?;
    Ok(Installed { path: path.to_string_lossy().into(), start })
}

fn describe(app: &App, garden: &Garden) -> Result<Service> {
    let (context, settings) = (garden.context(), app.settings());
    let text = |path: &Path| context.working_dir.join(path).to_string_lossy().into_owned();
    let program =
        std::env::current_exe().map_err(|cause| Error::io("find", app.name.as_ref(), cause))?;
    let mut command =
        vec![text(&program), "watch".into(), format!("--repo={}", text(garden.folder()))];
    command.extend(settings.address.map(|address| format!("--remote={address}")));
    command.extend(settings.ssh_key.map(|key| format!("--ssh-key={}", text(&key))));
    command.extend(settings.tls_ca.map(|authority| format!("--tls-ca={}", text(&authority))));
    command.extend(settings.tls.then(|| "--tls".into()));
    // Each repository but the usual one has a service of its own.
    let name = match garden.folder() == context.home.join(".sgard") {
        true => "sgard-watch".into(),
        false => {
            format!("sgard-watch-{}", hex::encode(&Sha256::digest(text(garden.folder()))[..4]))
        }
    };
    let environment = variable("XDG_STATE_HOME")
        .map(|folder| ("XDG_STATE_HOME", text(&folder)))
        .into_iter()
        .collect();
    Ok(Service { name, command, environment })
}

fn systemd_unit(service: &Service) -> String {
    let quote = |word: &str| {
        format!(
            "\"{}\"",
            word.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n").replace('%', "%%")
        )
    };
    let command: Vec<String> =
        service.command.iter().map(|word| quote(word).replace('$', "$$")).collect();
    let environment: String = service
        .environment
        .iter()
        .map(|(name, value)| format!("Environment={}\n", quote(&format!("{name}={value}"))))
        .collect();
    format!(
        "[Unit]\nDescription=Keep files in sync with sgard\n\n\
         [Service]\nExecStart={}\n{environment}Restart=on-failure\nRestartSec=30\n\n\
         [Install]\nWantedBy=default.target\n",
        command.join(" ")
    )
}

fn launchd_agent(service: &Service) -> String {
    let string = |text: &str| {
        format!(
            "<string>{}</string>",
            text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
        )
    };
    let command: String = service.command.iter().map(|word| string(word)).collect();
    let environment: String = service
        .environment
        .iter()
        .map(|(name, value)| format!("<key>{name}</key>{}", string(value)))
        .collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<plist version=\"1.0\"><dict>\n\
         <key>Label</key>{}\n<key>ProgramArguments</key><array>{command}</array>\n\
         <key>EnvironmentVariables</key><dict>{environment}</dict>\n\
         <key>RunAtLoad</key><true/>\n<key>KeepAlive</key><true/>\n</dict></plist>\n",
        string(&service.name)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_stays_one_word_in_both_formats() {
        let service = Service {
            name: "s".into(),
            command: vec!["/a b/\"%h$X<&\n".into()],
            environment: Vec::new(),
        };
        assert!(systemd_unit(&service).contains("ExecStart=\"/a b/\\\"%%h$$X<&\\n\"\n"));
        assert!(
            launchd_agent(&service)
                .contains("<array><string>/a b/\"%h$X&lt;&amp;\n</string></array>")
        );
    }
}
