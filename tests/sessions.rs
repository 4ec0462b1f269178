//! Passwords, cookies and the browser's way into a terminal.

use jsonwebtoken::{EncodingKey, Header};
use serde_json::{Value, json};

use crate::support::*;

const PASSWORD: &str = "correct horse";

/// Invites Pat, who chooses a password on the invitation's page.
fn invited(team: &Team) -> Reply {
    let url =
        string(&team.admin.json("admin user create pat --email pat@example.org")["invitation_url"]);
    let http = team.daemon.http();
    assert!(http.get(&url).is(200).text.contains("pat"));
    http.send("POST", &url, "password=short").is(400);
    let accepted = http.send("POST", &url, "password=correct+horse").is(303);
    http.send("POST", &url, "password=another+horse").is(401);
    accepted
}

fn log_in(team: &Team) -> Reply {
    team.daemon
        .http()
        .api("POST /auth/login", json!({"email": "Pat@example.org", "password": PASSWORD}))
        .is(200)
}

fn cookie(reply: &Reply, name: &str) -> String {
    reply
        .headers("set-cookie")
        .find_map(|line| line.strip_prefix(&format!("{name}="))?.split(';').next())
        .unwrap()
        .into()
}

#[test]
fn registration_is_closed_until_it_is_opened_with_its_controls() {
    let mut team = Team::new("");
    let register = |team: &Team, accept: bool| {
        team.daemon.http().api(
            "POST /auth/register",
            json!({"username": "sam", "password": PASSWORD, "acceptTos": accept}),
        )
    };
    register(&team, true).fails(403, "forbidden");
    team.restart("--registration open --terms-url https://example.org/terms --account-age-hours 1");
    register(&team, false).fails(400, "invalid");
    let session = register(&team, true).is(200).json();
    assert_eq!(
        (&session["user"]["level"], &session["refresh_token"]),
        (&json!("user"), &Value::Null)
    );
    let sam = team.daemon.http().bearer(&string(&session["token"]));
    sam.api("POST /repositories", json!({"name": "spam-site", "visibility": "public"}))
        .fails(403, "forbidden");
    sam.api("POST /repositories", json!({"name": "notes"})).is(201);
}

#[test]
fn a_wrong_password_tells_nothing_and_cannot_be_tried_for_long() {
    let team = Team::new("--rate-limit password_failures=2");
    invited(&team);
    let attempt = |name: &str| {
        team.daemon
            .http()
            .api("POST /auth/login", json!({"username": name, "password": "hunter2-hunter2"}))
    };
    let [known, unknown] = ["pat", "nobody"].map(|name| {
        let mut error = attempt(name).fails(401, "unauthenticated");
        error["request_id"].take();
        error
    });
    assert_eq!(known, unknown);
    assert_eq!([attempt("pat").status, attempt("pat").status], [401, 429]);
    let written = team.daemon.log() + &team.admin.ok("audit").out;
    assert!(
        written.contains("auth.failed")
            && !written.contains("hunter2")
            && !written.contains(PASSWORD)
    );
}

#[test]
fn each_token_works_only_as_its_own_type() {
    let team = Team::new("");
    let (session, http) = (invited(&team), team.daemon.http());
    assert!(session.headers("set-cookie").all(|line| line.contains("HttpOnly; SameSite=Lax")));
    let (access, refresh) = (cookie(&session, "sgard_session"), cookie(&session, "sgard_refresh"));
    let me = |http: Http| http.get("/api/v1/auth/me");
    me(http.bearer(&access)).is(200);
    for bad in [refresh.clone(), "x".repeat(9000), String::new(), format!("{access}x")] {
        me(http.bearer(&bad)).fails(401, "unauthenticated");
    }
    for bad in [refresh, team.admin.session(), team.admin.token("")] {
        me(http.with("cookie", &format!("sgard_session={bad}"))).is(401);
    }
    http.api("POST /auth/refresh", json!({"refresh_token": access})).fails(401, "session_expired");

    let mut claims: Value = jsonwebtoken::dangerous::insecure_decode(&access).unwrap().claims;
    assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 900);
    claims["exp"] = claims["iat"].clone();
    let key = EncodingKey::from_secret(&std::fs::read(team.daemon.folder.join("jwt.key")).unwrap())
        .unwrap();
    me(http.bearer(&jsonwebtoken::encode(&Header::default(), &claims, &key).unwrap()))
        .fails(401, "access_token_expired");
}

#[test]
fn a_session_outlives_a_new_key_and_a_restart_but_not_its_end() {
    let mut team = Team::new("");
    let http = team.daemon.http();
    let [first, second, third] =
        [invited(&team), log_in(&team), log_in(&team)].map(|session| http.browser(&session));
    team.admin.ok("admin rotate-key");
    team.restart("");
    first.get("/api/v1/auth/me").fails(401, "access_token_expired");
    // A page renews the session by itself, and a form is sent again as it was.
    let renewed = first
        .send("POST", first.send("POST", "/-/account", "do=x").is(307).header("location"), "do=x")
        .is(307);
    assert_eq!(renewed.header("location"), "/-/account");
    http.browser(&renewed).get("/-/account").is(200);

    let refresh = |browser: &Http| browser.api("POST /auth/refresh", Value::Null);
    http.browser(&renewed).api("POST /auth/logout", Value::Null).is(200);
    team.restart("");
    refresh(&first).fails(401, "session_expired");
    http.browser(&renewed).get("/api/v1/auth/me").is(401);
    http.browser(&refresh(&second).is(200))
        .api("POST /auth/logout", json!({"everywhere": true}))
        .is(200);
    team.restart("");
    refresh(&third).fails(401, "session_expired");
    http.browser(&log_in(&team)).get("/api/v1/auth/me").is(200);
}

#[test]
fn a_cookie_writes_only_from_the_daemons_own_pages() {
    let team = Team::new("--allow-origin https://app.example.org");
    let (session, http) = (invited(&team), team.daemon.http());
    let create = |http: &Http| http.api("POST /auth/tokens", json!({"name": "t"}));
    let browser = http.browser(&session);
    create(&browser).is(201);
    for origin in ["https://evil.example.org", "null", "https://app.example.org"] {
        create(&browser.with("origin", origin)).fails(403, "forbidden");
        browser.with("origin", origin).send("POST", "/-/account", "do=sign-out").is(403);
    }
    create(&http.with("cookie", &format!("sgard_session={}", cookie(&session, "sgard_session"))))
        .fails(403, "forbidden");
    for (origin, allowed) in
        [("https://app.example.org", "https://app.example.org"), ("https://evil.example.org", "")]
    {
        let preflight = http.with("origin", origin).send("OPTIONS", "/api/v1/repositories", "");
        assert_eq!(
            (
                preflight.header("access-control-allow-origin"),
                preflight.header("access-control-allow-credentials")
            ),
            (allowed, "")
        );
    }
    assert_eq!(browser.get("/api/v1/auth/tokens").json()["total"], 1);
}

#[test]
fn a_browser_lets_a_terminal_in_and_a_terminal_a_browser() {
    let team = Team::new("");
    let (session, http) = (invited(&team), team.daemon.http());
    let keyless = team.world.home("pat").with("SGARD_SSH_KEY", "");
    let mut login = Process(
        keyless
            .program("sh")
            .args(["-c", "exec \"$0\" --json auth login -r $1 2>said", SG, &team.daemon.address])
            .stdout(std::process::Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually("it shows a code", || keyless.read("said").ends_with('\n'));
    let url = string(&serde_json::from_str::<Value>(&keyless.read("said")).unwrap()["url"]);
    assert!(
        http.with("accept", "text/html")
            .get(&url)
            .is(303)
            .header("location")
            .starts_with("/login?next=")
    );
    assert!(http.browser(&session).get(&url).is(200).text.contains("127.0.0.1"));
    http.browser(&session).send("POST", &url, "").is(200);
    assert!(login.0.wait().unwrap().success());
    assert_eq!(keyless.json("auth status")["username"], "pat");
    keyless
        .write(".rc", "1")
        .shell(&format!("sg add .rc; sg sync -r {}", team.daemon.address))
        .exits(0);

    let link = string(&team.admin.json("auth web")["url"]);
    assert_eq!(http.get(&link).is(200).header("set-cookie"), "");
    assert_eq!(
        http.browser(&http.send("POST", &link, "").is(303)).get("/api/v1/auth/me").json()["username"],
        "owner"
    );
    http.send("POST", &link, "").is(401);
}

#[test]
fn a_provider_that_is_down_opens_nothing_and_stops_no_key() {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let team = Team::new(&format!("--oidc-issuer http://127.0.0.1:{port} --oidc-client-id sgardd"));
    for (path, status) in [("login", 503), ("callback?code=x&state=y", 401)] {
        assert_eq!(
            team.daemon.http().get(&format!("/api/v1/auth/{path}")).is(status).header("set-cookie"),
            ""
        );
    }
    team.daemon.http().get("/api/v1/repositories/owner/dotfiles").is(401);
    team.admin.ok("repo view dotfiles");
}
