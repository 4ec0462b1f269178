//! Who may do what: every call, through every door, for every kind of caller, in every mode.

mod table;

use std::collections::BTreeSet;

use prost::Message;
use serde_json::{Value, json};
use sgard_proto::{EncodedMessages, TOKEN_HEADER};
use tonic::{Code, client::Grpc, transport::Channel};

use self::table::{CALLERS, MODES, Row, rows};
use crate::support::*;

const FLAGS: &str = "--registration open --rate-limit address_sign_ins=unlimited,password_failures=unlimited,anonymous_requests=unlimited,user_creations=unlimited,share_reads=unlimited";

struct Cast {
    team: Team,
    /// Those who sign in with a key, in the order of `CALLERS`.
    people: Vec<Home>,
    api_tokens: Vec<String>,
}

impl Cast {
    fn new() -> Self {
        let team = Team::new(&format!("--mode tenants {FLAGS}"));
        for tenant in ["acme", "other"] {
            team.admin.ok(&format!("admin tenant create {tenant}"));
        }
        let mut people = vec![team.user("outsider --tenant other")];
        people.extend(
            [
                "stranger",
                "folder",
                "reader",
                "contributor",
                "reviewer",
                "jane",
                "clerk --level staff",
            ]
            .map(|words| team.user(&format!("{words} --tenant acme"))),
        );
        let jane = people[6].clone();
        for words in
            ["secret", "strict", "inside --visibility internal", "outside --visibility public"]
        {
            jane.publish(words, &[("hr/a.md", "# A\n"), ("b.md", "# B\n")]);
        }
        for words in [
            "folder contributor --path hr",
            "reader reader",
            "contributor contributor",
            "reviewer reviewer",
        ] {
            jane.shell(&format!("sg user add secret {words}; sg user add strict {words}")).exits(0);
        }
        team.daemon
            .http()
            .api("POST /auth/register", json!({"username": "pat", "password": "a long password"}))
            .is(200);
        let mut api_tokens = ["read", "propose", "write"]
            .map(|scope| jane.token(&format!("--scope {scope}")))
            .to_vec();
        api_tokens.push(team.admin.token("--scope write"));
        people.push(team.admin.clone());
        table::prepare(&jane);
        Self { team, people, api_tokens }
    }

    fn tokens(&self) -> Vec<Option<String>> {
        let sessions = self.people.iter().map(Home::session);
        [None, Some("sg_forged".into())]
            .into_iter()
            .chain(sessions.chain(self.api_tokens.clone()).map(Some))
            .collect()
    }
}

/// `.` if the caller got past the gate, whatever came of it then; else the last digit of 401, 403 or 404.
fn outcome(status: u16, message: &str) -> char {
    match status {
        401 => '1',
        403 => '3',
        404 if !message.contains("nothing") => '4',
        429 | 500.. => panic!("{status} {message}"),
        _ => '.',
    }
}

async fn through_grpc(channel: &Channel, row: &Row, token: Option<&str>) -> char {
    let mut request = tonic::Request::new(tokio_stream::iter([row.encoded.clone()]));
    token.iter().for_each(|token| {
        drop(request.metadata_mut().insert(TOKEN_HEADER, token.parse().unwrap()))
    });
    let mut grpc = Grpc::new(channel.clone());
    grpc.ready().await.unwrap();
    let first = async {
        grpc.streaming(request, row.path.parse().unwrap(), EncodedMessages)
            .await?
            .into_inner()
            .message()
            .await
    };
    let Err(status) = first.await else { return '.' };
    let http = match status.code() {
        Code::Unauthenticated => 401,
        Code::PermissionDenied => 403,
        Code::NotFound => 404,
        Code::Internal | Code::Unimplemented | Code::Unknown => 500,
        _ => 400,
    };
    outcome(http, status.message())
}

fn through_rest(
    http: &Http,
    (method, route): &(String, String),
    row: &Row,
    token: Option<&str>,
) -> char {
    let (mut fields, mut path) =
        (row.fields.as_object().cloned().unwrap_or_default(), route.clone());
    let plain = |value: &Value| value.as_str().map_or(value.to_string(), Into::into);
    if path.contains("{owner}/{slug}") {
        path = path.replace("{owner}/{slug}", &plain(&fields.remove("repository").unwrap()));
    }
    fields.retain(|name, value| {
        let slot = format!("{{{name}}}");
        let is_in_path = path.contains(&slot);
        path = path.replace(&slot, &plain(value));
        !is_in_path
    });
    let http = token.map_or(http.clone(), |token| http.bearer(token));
    let reply = match method.as_str() {
        "GET" | "DELETE" => http.send(
            method,
            &format!(
                "{path}{}{}",
                if path.contains('?') { "&" } else { "?" },
                fields
                    .iter()
                    .map(|(name, value)| format!("{name}={}", plain(value)))
                    .collect::<Vec<_>>()
                    .join("&")
            ),
            "",
        ),
        _ => http.send(method, &path, Value::from(fields).to_string()),
    };
    outcome(reply.status, &reply.text)
}

/// Each REST route, with the call that it stands for.
fn routes(http: &Http) -> Vec<(String, (String, String))> {
    let (description, mut routes) = (http.get("/api/v1/openapi.json").json(), Vec::new());
    for (path, methods) in description["paths"].as_object().unwrap() {
        routes.extend(methods.as_object().unwrap().iter().map(|(method, about)| {
            (string(&about["x-grpc-path"]), (method.to_uppercase(), path.clone()))
        }));
    }
    routes
}

#[test]
fn every_call_and_route_decides_as_the_table_says() {
    let (mut cast, rows, runtime) = (Cast::new(), rows(), tokio::runtime::Runtime::new().unwrap());
    let routes = routes(&cast.team.daemon.http());
    let mut declared: BTreeSet<String> = routes.iter().map(|(call, _)| call.clone()).collect();
    for file in prost_types::FileDescriptorSet::decode(sgard_proto::DESCRIPTORS).unwrap().file {
        for service in &file.service {
            declared.extend(
                service.method.iter().map(|method| {
                    format!("/{}.{}/{}", file.package(), service.name(), method.name())
                }),
            );
        }
    }
    assert_eq!(
        declared,
        rows.iter().map(|row| row.path.clone()).collect(),
        "a call or a route has no row"
    );

    let (mut wrong, mut tokens) = (Vec::new(), cast.tokens());
    for (column, mode) in MODES.iter().enumerate() {
        cast.team.restart(&format!("--mode {mode} {FLAGS}"));
        let (http, channel) = (
            cast.team.daemon.http(),
            runtime
                .block_on(Channel::from_shared(cast.team.daemon.site()).unwrap().connect())
                .unwrap(),
        );
        for row in &rows {
            let fits = |(call, (_, path)): &&(String, (String, String))| {
                *call == row.path
                    && (!path.contains("{slug}") || row.fields.get("repository").is_some())
            };
            // Git's door and the pages must decide as the calls that they stand on do.
            let beside =
                row.beside.iter().map(|path| ("GET".to_owned(), path.clone())).collect::<Vec<_>>();
            for door in routes
                .iter()
                .filter(fits)
                .map(|(_, route)| route)
                .chain(&beside)
                .map(Some)
                .chain([None])
            {
                let mut found = String::new();
                for caller in 0..CALLERS.len() {
                    let token = tokens[caller].as_deref();
                    found.push(door.map_or_else(
                        || runtime.block_on(through_grpc(&channel, row, token)),
                        |route| through_rest(&http, route, row, token),
                    ));
                    match row.path.rsplit('/').next().filter(|_| found.ends_with('.')) {
                        Some("DeleteRepository") => {
                            drop(cast.team.admin.ok("admin repo restore jane/secret"))
                        }
                        Some("DeleteLive") => drop(cast.people[6].ok("live create app:own")),
                        Some("Logout") => tokens[caller] = Some(cast.people[caller - 2].session()),
                        Some("RotateSigningKey") => tokens = cast.tokens(),
                        _ => {}
                    }
                }
                let expected = row.rule[column].repeat(CALLERS.len() / row.rule[column].len());
                if found != expected {
                    wrong.push(format!(
                        "{mode}, {} by {door:?}: {found} and not {expected}",
                        row.path
                    ));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "for {CALLERS}:\n{}", wrong.join("\n"));
}
