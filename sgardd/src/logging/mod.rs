//! The daemon's log: a line for each event, which names the request that it belongs to.

mod outlet;

use std::{
    fmt::{Debug, Write},
    io::{IsTerminal, stderr},
};

use serde_json::Value;
use tracing::{
    Event, Level, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{
    Layer,
    filter::LevelFilter,
    layer::{Context, SubscriberExt},
    util::SubscriberInitExt,
};

use self::outlet::Outlet;
use crate::{
    config::{Config, LogFormat},
    model::Trace,
};

pub(crate) fn start(config: &Config) {
    let is_terminal = stderr().is_terminal();
    let default_format = if is_terminal { LogFormat::Text } else { LogFormat::Json };
    let lines = Lines {
        format: config.log_format.unwrap_or(default_format),
        has_colour: is_terminal && std::env::var_os("NO_COLOR").is_none(),
        outlet: Outlet::to(stderr()),
    };
    tracing_subscriber::registry()
        .with(LevelFilter::from_level(config.log_level))
        .with(lines)
        .init();
}

struct Lines {
    format: LogFormat,
    has_colour: bool,
    outlet: Outlet,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = Fields::default();
        event.record(&mut fields);
        fields.add_request();
        let time = format!("{:.6}", jiff::Timestamp::now());
        let level = *event.metadata().level();
        self.outlet.write(match self.format {
            LogFormat::Json => fields.as_json(&time, level),
            LogFormat::Text => fields.as_text(&time, level, self.has_colour),
        });
    }
}

#[derive(Default)]
struct Fields {
    message: String,
    others: Vec<(&'static str, Value)>,
}

impl Fields {
    /// The first value of a name stands, so an event's own field wins over its request's.
    fn add(&mut self, name: &'static str, value: Value) {
        let is_known = self.others.iter().any(|(known, _)| *known == name);
        match value {
            Value::String(text) if name == "message" => self.message = text,
            // Libraries that use the `log` crate add their file and line under `log.`.
            _ if is_known || value.is_null() || name.starts_with("log.") => {}
            value => self.others.push((name, value)),
        }
    }

    fn add_request(&mut self) {
        let Some(request) = Trace::current().map(|trace| trace.facts()) else { return };
        self.add("user", request.user.into());
        self.add("credential", request.credential.into());
        self.add("peer", request.peer.to_string().into());
        self.add("operation", request.operation.into());
        self.add("repository", request.repository.into());
        self.add("request_id", request.request_id.into());
    }

    fn as_json(&self, time: &str, level: Level) -> String {
        let message = Value::from(self.message.as_str());
        let mut line = format!(r#"{{"timestamp":"{time}","level":"{level}","message":{message}"#);
        for (name, value) in &self.others {
            let _ = write!(line, r#","{name}":{value}"#);
        }
        line + "}\n"
    }

    fn as_text(&self, time: &str, level: Level, has_colour: bool) -> String {
        let mut line = match level {
            Level::ERROR if has_colour => format!("{time} \x1b[31m{level:>5}\x1b[0m "),
            Level::WARN if has_colour => format!("{time} \x1b[33m{level:>5}\x1b[0m "),
            _ => format!("{time} {level:>5} "),
        };
        // A message may repeat a caller's text, which must not start a line of its own.
        for c in self.message.chars() {
            if c.is_control() { line.extend(c.escape_default()) } else { line.push(c) }
        }
        for (name, value) in &self.others {
            let _ = write!(line, " {name}={value}");
        }
        line + "\n"
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.add(field.name(), format!("{value:?}").into());
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field.name(), value.into());
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field.name(), value.into());
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field.name(), value.into());
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field.name(), value.into());
    }
}
