//! No request costs more than it should. Memory is read from /proc, so these are for Linux.
#![cfg(target_os = "linux")]

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::*;

const CAP_MIB: u64 = 512;

fn peak_mib(team: &Team) -> u64 {
    let status =
        std::fs::read_to_string(format!("/proc/{}/status", team.daemon.process.0.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() >> 10
}

/// 60 KB that would expand to 7.7 million values.
fn aliases() -> String {
    let mut yaml = format!("---\nvisibility: public\na0: &a0 [{}]\n", "1,".repeat(30_000));
    for level in 1..=4 {
        yaml += &format!("a{level}: &a{level} [{}]\n", format!("*a{},", level - 1).repeat(4));
    }
    yaml + "---\ntext\n"
}

fn preview(http: &Http, repository: &str, content: &str) -> Reply {
    let encoded: String = content.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let form = http.with("content-type", "application/x-www-form-urlencoded");
    form.send(
        "POST",
        &format!("/{repository}/-/new"),
        format!("do=preview&name=a.md&content={encoded}"),
    )
}

#[test]
fn frontmatter_expands_only_so_far_and_a_strangers_preview_not_at_all() {
    let (mut team, jane, _) = public_book("", &[("a.md", "")]);
    let stranger = team.daemon.http().with("origin", &team.daemon.site());
    let before = peak_mib(&team);
    for repository in ["jane/absent", "jane/book"] {
        let reply = preview(&stranger, repository, &aliases());
        assert!([303, 401].contains(&reply.status), "{}", reply.status);
    }
    assert!(peak_mib(&team) <= before + 8);

    let made = create_document(&stranger.bearer(&jane.session()), "b.md", &aliases()).is(201);
    assert!(made.bytes.len() < 200_000 && made.json()["warnings"][0].is_string());
    assert!(peak_mib(&team) < 160);
    team.restart("--mode roles");
    assert_eq!(each(&jane.json("doc list book"), "path"), ["a.md", "b.md"]);
    assert!(peak_mib(&team) < 160);
}

#[test]
fn an_anonymous_live_document_is_small() {
    let team = Team::new("");
    let create = |length: usize| {
        team.daemon
            .http()
            .api("POST /documents", json!({"id": "eph:", "content": {"list": vec![1; length]}}))
    };
    create(120_000).fails(413, "too_large");
    create(1000).is(201);
}

/// Each of the worst inputs that the limits allow, as a document that any reader can ask for.
fn store_worst(owner: &Http) -> Vec<String> {
    let deep = format!("{}links.md", format!("{}/", "d".repeat(189)).repeat(20));
    let lines = |word: &str| (0..200_000).map(|n| format!("{word} {n:046}\n")).collect::<String>();
    for (path, content) in [
        ("aliases.md", aliases()),
        (&deep, "[a](b)\n".repeat(30_000)),
        ("list.md", "- a\n".repeat(500_000)),
        ("shorter.md", "- a\n".repeat(49_000)),
        (
            "table.md",
            format!("{}\n{}\n{}", "|a".repeat(1000), "|-".repeat(1000), "|\n".repeat(1000)),
        ),
        ("quotes.txt", "\"".repeat(4 << 20)),
        ("diff.txt", lines("old")),
    ] {
        create_document(owner, path, &content).is(201);
    }
    owner
        .api("PUT /repositories/jane/book/documents/diff.txt", json!({"content": lines("new")}))
        .is(200);
    let proposal = json!({"document_path": "diff.txt", "content": lines("odd"), "title": "t"});
    owner.api("POST /repositories/jane/book/proposals", proposal).is(201);
    let pages = [
        "aliases.md",
        &deep,
        "list.md",
        "shorter.md",
        "table.md",
        "quotes.txt",
        "-/diff/diff.txt",
        "-/proposals/1",
        "-/search?q=a",
    ];
    let calls = [
        "documents/quotes.txt",
        "documents/shorter.md?include=html",
        "diffs/diff.txt",
        "proposals/1/diff",
    ];
    let pages = pages.map(|page| format!("/jane/book/{page}"));
    pages.into_iter().chain(calls.map(|call| format!("{BOOK}/{call}"))).collect()
}

#[test]
fn under_a_cap_the_worst_inputs_from_ten_callers_leave_it_serving_others() {
    let (team, jane, checkout) = public_book("", &[("small.md", "# Small\n")]);
    let cap = Rlimit { current: Some(CAP_MIB << 20), maximum: Some(CAP_MIB << 20) };
    prlimit(Some(Pid::from_child(&team.daemon.process.0)), Resource::As, cap).unwrap();
    let anyone = team.daemon.http();
    let owner = anyone.bearer(&jane.session()).with("origin", &team.daemon.site());
    let doors = store_worst(&owner);
    for door in &doors {
        let length = anyone.get(door).is(200).bytes.len();
        assert!(door.starts_with(BOOK) || length < 8 << 20, "{door:.60} is {length} bytes");
    }

    let large = json!({"document_path": "new.txt", "content": "x".repeat(9 << 20), "title": "t"})
        .to_string();
    let live = json!({"content": {"list": vec![1; 40_000]}});
    let attack = |turn: usize| match turn.checked_sub(doors.len()) {
        None => anyone.get(&doors[turn]),
        Some(0) => owner.send("POST", &format!("{BOOK}/proposals"), &large),
        Some(1) => preview(&owner, "jane/book", &aliases()),
        Some(_) => owner.api("POST /documents", live.clone()),
    };
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let bystander = scope.spawn(|| {
            for round in (0..).take_while(|_| !is_over.load(Relaxed)) {
                anyone.get("/jane/book/small.md").is(200);
                checkout.write("small.md", format!("# Small {round}\n")).ok("sync");
                std::thread::sleep(std::time::Duration::from_millis(500));
            }
        });
        let turns = doors.len() + 3;
        let callers = [(); 10].map(|()| {
            scope.spawn(move || {
                (0..turns).map(|turn| (turn, attack(turn).status)).collect::<Vec<_>>()
            })
        });
        let outcomes = callers.map(|caller| caller.join());
        is_over.store(true, Relaxed);
        assert!(outcomes.iter().all(Result::is_ok), "{:?}", team.daemon.log().lines().last());
        for (turn, status) in outcomes.into_iter().flat_map(Result::unwrap) {
            assert!([200, 201, 429].contains(&status), "turn {turn}: {status}");
        }
        bystander.join().unwrap();
    });
    eprintln!("peak: {} MiB", peak_mib(&team));
    assert!(peak_mib(&team) < CAP_MIB);
}

/// Sends a request's head, and leaves the connection open.
fn begin(team: &Team, line: &str, length: usize) -> TcpStream {
    let mut socket = TcpStream::connect(&team.daemon.address).unwrap();
    write!(socket, "{line} HTTP/1.0\r\nhost: x\r\ncontent-length: {length}\r\n\r\n").unwrap();
    socket
}

#[test]
fn callers_who_send_or_read_nothing_keep_nobody_out() {
    let (team, _, checkout) = public_book("--public-metrics", &[("small.md", "# Small\n")]);
    checkout.write("large.bin", noise(1, 30 << 20)).does("sg add large.bin; sg sync");
    let anyone = team.daemon.http();
    let sizes = [[8 << 20; 3].as_slice(), &[2 << 20; 2], &[349_525; 30]].concat();
    let _senders: Vec<_> = sizes
        .iter()
        .map(|&size| begin(&team, "POST /jane/book.git/git-upload-pack", size))
        .collect();
    checkout.write("a.md", "text\n".repeat(60_000)).does("sg add a.md; sg sync");
    anyone.get(&format!("{BOOK}/documents/a.md")).is(200);
    assert!(anyone.get("/metrics").text.contains("sgard_reserved_bytes 0\n"));

    let readers: Vec<_> =
        (0..300).map(|_| begin(&team, &format!("GET {BOOK}/raw/large.bin"), 0)).collect();
    for reader in &readers {
        reader.peek(&mut [0]).unwrap();
    }
    anyone.get(&format!("{BOOK}/raw/small.md")).is(200);
    assert!(peak_mib(&team) < 300, "{} MiB", peak_mib(&team));
}

#[test]
fn a_slow_but_steady_reader_gets_all_of_a_large_answer() {
    let (team, ..) = public_book("--stall-timeout 4", &[("a.txt", &"\x01".repeat(8 << 20))]);
    let mut reader = begin(&team, &format!("GET {BOOK}/documents/a.txt"), 0);
    let mut length = 0;
    while let read @ 1.. =
        std::io::copy(&mut (&mut reader).take(1 << 20), &mut std::io::sink()).unwrap()
    {
        length += read;
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
    assert!(length > 48 << 20, "{length}");
}
