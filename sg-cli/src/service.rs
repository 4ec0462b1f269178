//! Writes the file that has the system run `sg watch` at login.

use std::path::Path;

use serde::Serialize;
use sgard_client::Settings;
use sgard_core::{Error, Garden, Result, write_private};
use sha2::{Digest, Sha256};

use crate::{
    app::App,
    environment::{proxy_variable, variable, xdg_folder},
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

pub(crate) fn install(app: &App, garden: &Garden, settings: Settings) -> Result<Installed> {
    let service = describe(app, garden, settings)?;
    let home = &garden.context().home;
    let name = &service.name;
    let path;
    let text;
    let start;
    if platform::IS_MACOS {
        path = home.join(format!("Library/LaunchAgents/{name}.plist"));
        text = launchd_agent(&service);
        start = format!("launchctl load ~/Library/LaunchAgents/{name}.plist");
    } else {
        path = xdg_folder("XDG_CONFIG_HOME", home, ".config")
            .join(format!("systemd/user/{name}.service"));
        text = systemd_unit(&service);
        start = format!("systemctl --user daemon-reload && systemctl --user enable --now {name}");
    }
    write_private(&path, text.as_bytes())?;
    Ok(Installed { path: path.to_string_lossy().into(), start })
}

fn describe(app: &App, garden: &Garden, settings: Settings) -> Result<Service> {
    let context = garden.context();
    // The service starts in another folder, so every path is made absolute.
    let absolute = |path: &Path| context.working_dir.join(path).to_string_lossy().into_owned();
    let program =
        std::env::current_exe().map_err(|cause| Error::io("find", app.name.as_ref(), cause))?;
    let repository = absolute(garden.folder());
    let mut command = vec![absolute(&program), "watch".into(), format!("--repo={repository}")];
    if settings.address.is_some() {
        command.push(format!("--remote={}", settings.remote_for(garden)?.address));
    }
    if let Some(poll) = settings.poll {
        command.push(format!("--poll={}", poll.as_secs()));
    }
    if let Some(key) = settings.ssh_key {
        command.push(format!("--ssh-key={}", absolute(&key)));
    }
    if let Some(authority) = settings.tls_ca {
        command.push(format!("--tls-ca={}", absolute(&authority)));
    }
    if settings.tls {
        command.push("--tls".into());
    }
    // Each repository but the usual one has a service of its own.
    let name = if garden.folder() == context.home.join(".sgard") {
        "sgard-watch".into()
    } else {
        format!("sgard-watch-{}", hex::encode(&Sha256::digest(&repository)[..4]))
    };
    let mut environment = Vec::new();
    if let Some(folder) = variable("XDG_STATE_HOME") {
        environment.push(("XDG_STATE_HOME", absolute(&folder)));
    }
    match proxy_variable("HTTPS_PROXY") {
        // Anyone who lists the service would see the password. Without it the proxy would be of no
        // use, and would hide the one that the service manager has.
        Some(proxy) if proxy.contains('@') => context.frontend.notice(&proxy_left_out()),
        Some(proxy) => environment.push(("HTTPS_PROXY", proxy)),
        None => {}
    }
    environment.extend(settings.no_proxy.map(|hosts| ("NO_PROXY", hosts)));
    Ok(Service { name, command, environment })
}

fn proxy_left_out() -> String {
    let name = if variable("HTTPS_PROXY").is_some() { "HTTPS_PROXY" } else { "https_proxy" };
    let command = if platform::IS_MACOS {
        format!("launchctl setenv {name} \"${name}\"")
    } else {
        format!("systemctl --user import-environment {name}")
    };
    format!("{name} holds a password, so it is left out; pass it on at each login with `{command}`")
}

fn systemd_unit(service: &Service) -> String {
    // systemd expands `%` in any setting, and `$` in a command too. Doubling either escapes it.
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
