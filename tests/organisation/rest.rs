//! What programs that use the REST API expect of it.

use super::*;

#[test]
fn every_repeat_of_a_parameter_counts_and_a_missing_list_wipes_nothing() {
    let tagged = |tags: &str| format!("---\ntags: {tags}\n---\n");
    let (team, jane, _) = public_book("", &[("both.md", &tagged("a, b")), ("b.md", &tagged("b"))]);
    let http = team.daemon.http().bearer(&jane.session());
    assert_eq!(
        each(&items(http.get(&format!("{BOOK}/documents?tag=a&tag=b"))), "path"),
        ["both.md"]
    );
    http.get(&format!("{BOOK}/documents?status=draft&status=published")).fails(400, "invalid");

    let id = string(&jane.json("live create --acl public=read")["id"]);
    let set = |body| http.api(&format!("PUT /documents/{id}/acl"), body);
    assert!(string(&set(json!({})).fails(400, "invalid")["message"]).contains("entries"));
    let entry = json!({"principal": "public", "permission": "write"});
    set(json!({"entries": vec![entry; 2001]})).fails(400, "invalid");
    assert_eq!(each(&jane.json(&format!("live acl {id}")), "permission"), ["read"]);
    assert_eq!(set(json!({"entries": []})).is(200).json()["entries"], json!([]));
}

#[test]
fn a_document_comes_in_the_form_that_accept_asks_for() {
    let content = "---\ntitle: Leave\n---\n# Days <script>x</script>\n";
    let (team, ..) = public_book("", &[("a.md", content)]);
    let get = |accept: &str, query: &str| {
        team.daemon
            .http()
            .with("accept", accept)
            .get(&format!("{BOOK}/documents/a.md{query}"))
            .is(200)
    };
    assert_eq!(get("text/markdown", "").text, content);
    let html = get("text/html", "");
    assert!(html.text.starts_with("<h1") && !html.text.contains("script"), "{}", html.text);
    assert!(
        html.header("content-type").starts_with("text/html")
            && html.header("vary").contains("ccept")
    );
    assert_eq!(get("text/html", "?include=metadata").json()["title"], "Leave");
    assert_eq!(get("*/*", "").json()["content"], content);
}

#[test]
fn a_token_has_the_rights_that_its_request_asks_for() {
    let (team, jane, _) = public_book("", &[("a.md", "one\n")]);
    let http = team.daemon.http().bearer(&jane.session());
    let live = string(&jane.json("live create")["id"]);
    let made = |body| {
        let token = http.api("POST /auth/tokens", body).is(201).json();
        (string(&token["scope"]), token["limit_to"].clone())
    };
    assert_eq!(
        made(json!({"name": "CI", "description": "Publishes"})),
        ("write".into(), Value::Null)
    );
    assert_eq!(made(json!({"name": "n", "scopes": ["read", "write"]})).0, "write");
    assert_eq!(made(json!({"name": "n", "scopes": ["read", live]})), ("read".into(), json!(live)));
    http.api("POST /auth/tokens", json!({"name": "n", "scopes": ["admin"]})).fails(400, "invalid");
}

#[test]
fn documents_are_filtered_by_their_dates_of_review() {
    let reviewed =
        |day: &str| format!("---\naudit: {{last-reviewed: {day}, review-interval: 1y}}\n---\n");
    let (old, new) = (reviewed("2020-06-01"), reviewed("2024-06-01"));
    let (team, jane, _) = public_book("", &[("old.md", &old), ("new.md", &new), ("never.md", "")]);
    let listed = |flags: &str| each(&jane.json(&format!("doc list book {flags}")), "path");
    assert_eq!(listed("--last-reviewed-before 2024-06-01"), ["old.md"]);
    assert_eq!(listed("--next-review-after 2021-06-01"), ["new.md"]);
    let found =
        items(team.daemon.http().get(&format!("{BOOK}/documents?last_reviewed_after=2020-06-01")));
    assert_eq!(each(&found, "path"), ["new.md"]);
    jane.fails("doc list book --next-review-before soon", 1, "invalid");
}

#[test]
fn the_description_has_enums_required_fields_and_every_routes_failures() {
    let described = Team::new("").daemon.http().get("/api/v1/openapi.json").json();
    let members = &described["paths"]["/api/v1/repositories/{owner}/{slug}/members"]["post"];
    let body = &members["requestBody"]["content"]["application/json"]["schema"];
    assert_eq!(body["required"], json!(["role", "username"]));
    assert_eq!(
        body["properties"]["role"]["enum"],
        json!(["reader", "contributor", "reviewer", "admin"])
    );
    for (path, methods) in described["paths"].as_object().unwrap() {
        for operation in methods.as_object().unwrap().values() {
            let lacks = |status: &&str| operation["responses"].get(status).is_none();
            assert_eq!(["400", "429", "503"].into_iter().find(lacks), None, "{path}");
        }
    }
}

#[test]
fn a_clone_address_on_a_page_names_the_port_that_it_means() {
    let (team, jane, _) = public_book("--public-url https://docs.example.org", &[("a.md", "")]);
    let page = team.daemon.http().get("/jane/book").is(200).text;
    assert!(page.contains("sg clone https://docs.example.org:443/jane/book"), "{page}");
    assert_eq!(jane.json("repo view book")["url"], "https://docs.example.org:443/jane/book");
}
