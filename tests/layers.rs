//! Holds the code to the layout that docs/architecture.md describes, by reading its source.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use syn::visit::Visit;

/// For each of these folders, its modules from the top down. A module imports only from later
/// lines. In every other folder, and within one line, the modules must merely form no circle.
const LAYERS: &[(&str, &[&str])] = &[
    (
        "sgard-core/src",
        &[
            "testing",
            "garden",
            "transfer worktree",
            "machine",
            "repository",
            "store",
            "secrets template git_format",
            "disk",
            "platform context",
            "model",
            "parallel safeguard",
        ],
    ),
    ("sgard-core/src/garden", &["commands", "engine", "content", "workspace"]),
    (
        "sgard-client/src",
        &[
            "testing watch doctor",
            "remotes",
            "daemon",
            "binding keys",
            "ssh_config",
            "settings",
            "location",
            "address",
            "platform",
        ],
    ),
    (
        "sgardd/src",
        &[
            "testing server logging",
            "api",
            "hub",
            "auth views",
            "storage",
            "config",
            "policy limits budget",
            "model",
            "metrics platform",
        ],
    ),
    (
        "sgardd/src/api",
        &["routes", "grpc http", "websocket operations", "failures bodies", "request"],
    ),
    (
        "sg-cli/src",
        &[
            "commands prose",
            "content merge_tool service",
            "app",
            "output",
            "programs",
            "environment",
            "platform",
        ],
    ),
];

const CRATES: [&str; 5] = ["sgard-core", "proto", "sgard-client", "sgardd", "sg-cli"];

/// What only `platform/` may name.
const UNIX_WORDS: [&str; 6] = ["unix", "rustix", "libc", "target_os", "fd", "nix"];

/// A module's path from its crate's root.
type Name = Vec<String>;

/// What one file defines and names, leaving out its tests.
#[derive(Default)]
struct Module {
    defines: BTreeSet<String>,
    /// Each name that a `use` brings in, with its path.
    uses: BTreeMap<String, Name>,
    /// The paths that its own code depends on. A re-export is none of them.
    depends_on: Vec<Name>,
    /// The types to which it adds methods.
    extends: Vec<String>,
    words: BTreeSet<String>,
}

fn is_for_tests(attributes: &[syn::Attribute]) -> bool {
    attributes.iter().any(|it| {
        it.path().is_ident("cfg") && it.parse_args::<syn::Ident>().is_ok_and(|it| it == "test")
    })
}

fn leaves(tree: &syn::UseTree, above: &Name, found: &mut Vec<(String, Name)>) {
    let with = |name: &syn::Ident| match name.to_string() {
        name if name == "self" && !above.is_empty() => above.clone(),
        name => [above.clone(), vec![name]].concat(),
    };
    match tree {
        syn::UseTree::Path(it) => leaves(&it.tree, &with(&it.ident), found),
        syn::UseTree::Group(it) => it.items.iter().for_each(|it| leaves(it, above, found)),
        syn::UseTree::Rename(it) => found.push((it.rename.to_string(), with(&it.ident))),
        syn::UseTree::Glob(_) => found.push(("*".into(), above.clone())),
        syn::UseTree::Name(it) => {
            let path = with(&it.ident);
            found.push((path.last().unwrap().clone(), path));
        }
    }
}

impl Module {
    /// A macro's arguments are only tokens, in which `a::b` is still a path.
    fn read_tokens(&mut self, tokens: proc_macro2::TokenStream) {
        use proc_macro2::TokenTree;
        let mut path = Name::new();
        let mut is_joined = false;
        for token in tokens {
            match token {
                TokenTree::Ident(word) => {
                    if path.last().is_some_and(|it| it == "struct" || it == "enum") {
                        self.defines.insert(word.to_string());
                    }
                    if !std::mem::take(&mut is_joined) {
                        self.depends_on.push(std::mem::take(&mut path));
                    }
                    self.words.insert(word.to_string());
                    path.push(word.to_string());
                }
                TokenTree::Punct(it) if it.as_char() == ':' => {
                    is_joined |= it.spacing() == proc_macro2::Spacing::Joint;
                }
                TokenTree::Group(group) => self.read_tokens(group.stream()),
                _ => is_joined = false,
            }
        }
        self.depends_on.push(path);
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        if is_for_tests(&item.attrs) {
            return;
        }
        let mut found = Vec::new();
        leaves(&item.tree, &Name::new(), &mut found);
        for (name, path) in found {
            self.words.extend(path.clone());
            if matches!(item.vis, syn::Visibility::Inherited) {
                self.depends_on.push(path.clone());
            }
            self.uses.insert(name, path);
        }
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        if !is_for_tests(&item.attrs) {
            syn::visit::visit_item_mod(self, item);
        }
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        if let (None, syn::Type::Path(own)) = (&item.trait_, &*item.self_ty) {
            self.extends.push(own.path.segments.last().unwrap().ident.to_string());
        }
        syn::visit::visit_item_impl(self, item);
    }

    fn visit_item_macro(&mut self, item: &syn::ItemMacro) {
        // Such a macro defines the types that it is given.
        for token in item.mac.tokens.clone().into_iter().filter(|_| item.ident.is_none()) {
            let word = token.to_string();
            if word.starts_with(char::is_uppercase) && !self.uses.contains_key(&word) {
                self.defines.insert(word);
            }
        }
        syn::visit::visit_item_macro(self, item);
    }

    /// `pub(in a::b)` depends on nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        let path_words: Name = path.segments.iter().map(|it| it.ident.to_string()).collect();
        if path_words.len() > 1 {
            self.words.extend(path_words.clone());
        }
        self.depends_on.push(path_words);
        syn::visit::visit_path(self, path);
    }

    fn visit_token_stream(&mut self, tokens: &proc_macro2::TokenStream) {
        self.read_tokens(tokens.clone());
    }
}

struct Crate {
    folder: String,
    modules: BTreeMap<Name, Module>,
}

impl Crate {
    fn read(name: &str) -> Self {
        let folder = format!("{name}/src");
        let mut sources = Vec::new();
        let mut waiting = vec![(Path::new(env!("CARGO_MANIFEST_DIR")).join(&folder), Name::new())];
        while let Some((place, above)) = waiting.pop() {
            for child in fs::read_dir(place).unwrap().map(|it| it.unwrap().path()) {
                let stem = child.file_stem().unwrap().to_str().unwrap().to_owned();
                let name = match &*stem {
                    "tests" => continue,
                    "lib" | "mod" => above.clone(),
                    _ => [above.clone(), vec![stem]].concat(),
                };
                if child.is_dir() {
                    waiting.push((child, name));
                } else if child.extension().is_some_and(|end| end == "rs") {
                    sources.push((name, fs::read_to_string(child).unwrap()));
                }
            }
        }
        Self::parse(folder, sources)
    }

    fn parse(folder: String, sources: Vec<(Name, String)>) -> Self {
        let parse = |(name, source): (Name, String)| {
            let file = syn::parse_file(&source).unwrap();
            let mut module = Module::default();
            module.visit_file(&file);
            for item in &file.items {
                use syn::Item::*;
                let name = match item {
                    Const(it) => &it.ident,
                    Enum(it) => &it.ident,
                    Fn(it) => &it.sig.ident,
                    Static(it) => &it.ident,
                    Struct(it) => &it.ident,
                    Trait(it) => &it.ident,
                    Type(it) => &it.ident,
                    Macro(syn::ItemMacro { ident: Some(name), .. }) => name,
                    _ => continue,
                };
                module.defines.insert(name.to_string());
            }
            (name, module)
        };
        Self { folder, modules: sources.into_iter().map(parse).collect() }
    }

    /// The file that defines what a path names, through any re-exports. `None` if it is not ours.
    fn resolve(&self, from: &Name, path: &[String]) -> Option<Name> {
        let mut at = from.clone();
        for (index, word) in path.iter().enumerate() {
            let module = self.modules.get(&at)?;
            let child = [at.clone(), vec![word.clone()]].concat();
            let is_last = index + 1 == path.len();
            match word.as_str() {
                "crate" => at.clear(),
                "super" => drop(at.pop()),
                "self" => {}
                // A bare word is a variable, even if a module has the same name.
                _ if self.modules.contains_key(&child) && path.len() > 1 => {
                    if is_last && module.defines.contains(word) {
                        break;
                    }
                    at = child
                }
                _ if module.defines.contains(word) => break,
                _ => {
                    let used = module.uses.get(word).filter(|used| used[0] != *word)?;
                    if path.len() == 1 && word.starts_with(char::is_lowercase) {
                        return None;
                    }
                    return self.resolve(&at, &[used, &path[index + 1..]].concat());
                }
            }
        }
        Some(at)
    }

    /// For each folder, which of its modules import which, and what. A folder's own mod.rs counts as
    /// one of its modules.
    fn imports(&self) -> BTreeMap<Name, BTreeMap<(String, String), BTreeSet<String>>> {
        let mut folders: BTreeMap<Name, BTreeMap<_, BTreeSet<_>>> = BTreeMap::new();
        for (from, module) in &self.modules {
            // A single word names nothing that a `use` has not brought in already.
            for path in module.depends_on.iter().filter(|path| path.len() > 1) {
                let Some(to) = self.resolve(from, path).filter(|to| to != from) else { continue };
                let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
                let member = |name: &Name| name.get(shared).cloned().unwrap_or("mod.rs".into());
                let folder = folders.entry(from[..shared].to_vec()).or_default();
                let defined = path.iter().find(|word| self.modules[&to].defines.contains(*word));
                folder.entry((member(from), member(&to))).or_default().extend(defined.cloned());
            }
        }
        folders
    }

    fn place(&self, name: &[String]) -> String {
        [std::slice::from_ref(&self.folder), name].concat().join("/")
    }

    fn circles(&self) -> Vec<String> {
        let mut found = Vec::new();
        for (folder, mut imports) in self.imports() {
            // What is left once no import starts or ends a chain lies on a circle.
            let mut count = usize::MAX;
            while std::mem::replace(&mut count, imports.len()) != imports.len() {
                let (starts, ends): (BTreeSet<_>, BTreeSet<_>) = imports.keys().cloned().unzip();
                imports.retain(|(from, to), _| ends.contains(from) && starts.contains(to));
            }
            if !imports.is_empty() {
                let arrows: Vec<_> = imports.iter().map(arrow).collect();
                found.push(format!("in {}: {}", self.place(&folder), arrows.join(", ")));
            }
        }
        found
    }

    fn upward_imports(&self, layers: &[(&str, &[&str])]) -> Vec<String> {
        let mut found = Vec::new();
        for (folder, imports) in self.imports() {
            let folder = self.place(&folder);
            let Some((_, lines)) = layers.iter().find(|(name, _)| *name == folder) else {
                continue;
            };
            let depth = |member: &str| match member {
                "mod.rs" => 0,
                _ => {
                    let line = lines.iter().position(|line| line.split(' ').any(|it| it == member));
                    1 + line.unwrap_or_else(|| panic!("give {folder}/{member} a place in LAYERS"))
                }
            };
            let upward = imports.iter().filter(|((from, to), _)| depth(from) > depth(to));
            found.extend(upward.map(|import| format!("in {folder}: {}", arrow(import))));
        }
        found
    }

    /// Such methods could be called from beneath with no import to show it.
    fn methods_added_from_afar(&self) -> Vec<String> {
        let mut found = Vec::new();
        for (name, module) in &self.modules {
            for own in &module.extends {
                let Some(home) = self.resolve(name, std::slice::from_ref(own)) else { continue };
                let is_folder = self.modules.keys().any(|it| it.starts_with(&home) && *it != home);
                let folder = &home[..home.len() - usize::from(!is_folder)];
                if !name.starts_with(folder) {
                    found.push(format!("{} adds methods to {own}", self.place(name)));
                }
            }
        }
        found
    }

    fn unix_outside_platform(&self) -> Vec<String> {
        let mut found = Vec::new();
        for (name, module) in &self.modules {
            if name.first().is_none_or(|top| top != "platform") {
                let named = UNIX_WORDS.iter().filter(|word| module.words.contains(**word));
                found.extend(named.map(|word| format!("{} names {word}", self.place(name))));
            }
        }
        found
    }
}

fn arrow(((from, to), names): (&(String, String), &BTreeSet<String>)) -> String {
    let some: Vec<&str> = names.iter().take(5).map(String::as_str).collect();
    format!("{from} → {to} ({})", some.join(" "))
}

fn assert_none(check: impl Fn(&Crate) -> Vec<String>) {
    let found: Vec<String> = CRATES.iter().flat_map(|name| check(&Crate::read(name))).collect();
    assert!(found.is_empty(), "\n{}\n", found.join("\n"));
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    assert_none(Crate::circles);
}

#[test]
fn imports_point_down_the_layers() {
    for (folder, _) in LAYERS {
        assert!(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).is_dir(), "{folder}");
    }
    assert_none(|it| it.upward_imports(LAYERS));
}

#[test]
fn a_types_methods_lie_in_its_own_folder() {
    assert_none(Crate::methods_added_from_afar);
}

#[test]
fn only_platform_calls_unix() {
    assert_none(Crate::unix_outside_platform);
}

#[test]
fn each_of_those_checks_finds_what_it_looks_for() {
    let sources = [
        ("", "pub use self::high::Top;"),
        ("high", "pub use self::inner::Top;"),
        ("high/inner", "pub struct Top; fn f() { crate::low::g(); }"),
        ("low", r#"use crate::Top; impl Top {} pub fn g() { cfg!(target_os = "x"); }"#),
        ("tested", "#[cfg(test)] mod tests { use std::os::unix; use crate::Top; }"),
        ("hidden", "fn f() { vec![crate::high::Top]; }"),
    ];
    let name = |path: &str| path.split_terminator('/').map(Into::into).collect();
    let sample =
        Crate::parse("s".into(), sources.map(|(path, text)| (name(path), text.into())).into());
    assert_eq!(sample.circles(), ["in s: high → low (g), low → high (Top)"]);
    assert_eq!(
        sample.upward_imports(&[("s", &["high", "low hidden tested"])]),
        ["in s: hidden → high (Top)", "in s: low → high (Top)"]
    );
    assert_eq!(sample.methods_added_from_afar(), ["s/low adds methods to Top"]);
    assert_eq!(sample.unix_outside_platform(), ["s/low names target_os"]);
}
