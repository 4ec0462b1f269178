//! The `sg` command line. It parses arguments, calls the library, and prints the result.

mod app;
mod commands;
mod content;
mod environment;
mod merge_tool;
mod output;
mod platform;
mod programs;
mod prose;
mod service;

use std::process::ExitCode;

use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser, error::ErrorKind};
use sgard_core::{Code, Error};

use self::{
    app::{App, Globals},
    commands::Command,
    output::{Mode, Output},
};

/// Keeps files the same on every machine, with history
#[derive(Parser)]
#[command(
    after_help = "Example:\n  sg add ~/.bashrc ~/.config/nvim\n  sg sync --remote home.example.org\n  sg clone home.example.org    # on the next machine"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    globals: Globals,
}

/// Runs the program, called `name`, with the process's arguments and environment.
pub fn main(name: &'static str, version: &'static str) -> ExitCode {
    let (cli, matches) = match parse(name, version) {
        Ok(parsed) => parsed,
        Err(error) => return usage_error(&error, name),
    };
    let output = Output::new(Mode { json: cli.globals.json, quiet: cli.globals.quiet });
    let app =
        App { globals: cli.globals, output, name, version, parser: Cli::command, parser_with_help };
    let outcome = prose::check(&app, &matches)
        .and_then(|()| cli.command.run(&app))
        .and_then(|()| app.output.flush());
    app.output.conclude(outcome)
}

fn parse(name: &'static str, version: &'static str) -> Result<(Cli, ArgMatches), clap::Error> {
    // Building every command's parser takes as long as a small `status`. So the one that seems to
    // be meant is tried alone, and the whole is built only for help and errors.
    let matches = match parse_one_command(name) {
        Some(matches) => matches,
        None => parser_with_help(name, version).try_get_matches()?,
    };
    Ok((Cli::from_arg_matches(&matches)?, matches))
}

/// Parses with only the first command that is named among the arguments, if that succeeds.
fn parse_one_command(name: &'static str) -> Option<ArgMatches> {
    let command = std::env::args_os().skip(1).find_map(|word| Command::named(&word))?;
    let parser = Globals::augment_args(clap::Command::new(name)).subcommand(command);
    parser.try_get_matches().ok().filter(|matches| matches.subcommand().is_some())
}

/// The parser of every command. clap lists commands under one heading, so the groups are laid out here.
fn parser_with_help(name: &'static str, version: &'static str) -> clap::Command {
    let parser = Cli::command().name(name).version(version);
    let styles = parser.get_styles();
    let header = styles.get_header();
    let literal = styles.get_literal();
    let mut command_list = String::new();
    for (heading, names) in commands::GROUPS {
        command_list += &format!("{header}{heading}:{header:#}\n");
        let commands = names.iter().filter_map(|name| parser.find_subcommand(name));
        for command in commands.filter(|command| !command.is_hide_set()) {
            let about = command.get_about().cloned().unwrap_or_default();
            command_list += &format!("  {literal}{:<10}{literal:#}  {about}\n", command.get_name());
        }
        command_list.push('\n');
    }
    let template = format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{command_list}{header}Options:{header:#}\n{{options}}{{after-help}}"
    );
    parser.help_template(template)
}

/// Prints what clap has in place of a command: help, the version, or a mistake in the arguments.
fn usage_error(error: &clap::Error, name: &str) -> ExitCode {
    // The arguments did not parse, so look for the flag in the raw words.
    let wants_json =
        std::env::args_os().take_while(|word| word != "--").any(|word| word == "--json");
    if !wants_json || matches!(error.kind(), ErrorKind::DisplayHelp | ErrorKind::DisplayVersion) {
        let _ = error.print();
        return ExitCode::from(if error.use_stderr() { 2 } else { 0 });
    }
    let text = error.render().to_string();
    let message = match text.strip_prefix("error: ") {
        Some(text) => {
            // Only the first paragraph is the message. Tips and the usage follow it.
            let paragraph = text.split("\n\n").next().unwrap_or(text);
            paragraph.split_whitespace().collect::<Vec<_>>().join(" ")
        }
        None => "a command or an argument is missing".into(),
    };
    Output::new(Mode { json: true, quiet: false }).conclude(Err(Error::new(
        Code::Usage,
        message,
        format!("see `{name} --help`, or --help after the command"),
    )))
}
