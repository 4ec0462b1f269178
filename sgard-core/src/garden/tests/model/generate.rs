//! Makes up what users do next. Each run leans towards a few features and a few paths, since faults
//! lie where two features meet on one file.

use super::{oracle::secret_line, run::Run, *};

/// `d` is a mirrored folder.
const NAMES: [&str; 9] = ["d/a", "d/b", "f", "d/a", "g", "d/e/c", "d/a.bak", "d/x", "d/x/y"];
/// Programs keep their settings in it, and nobody edits it by line.
pub(super) const SETTINGS: &str = "d/s.json";
/// Nobody has its private half.
pub(super) const RECIPIENT: &str = "age1ql3z7hjy54pw3hyww5ayyfg7zqgvc7w3j2elw8zmrj2kg5sfn9aqmcac8p";

/// Steps by feature. `P` and `Q` are paths, `N` is a new number, `S` the secret with the last number,
/// `Z` a path that is mostly free, `R` a recent revision, `U` an undo record and `L` a label. `;` goes on with the same machine, and
/// `|` with another.
const EVERYDAY: &[&str] = &[
    "edit P N",
    "edit P N",
    "edit P N; sg sync",
    "edit P N; sg checkpoint",
    "edit P N; sg sync --offline",
    "edit P N; sg sync --cut-off",
    "edit P N; sg sync | edit P N; sg sync",
    "edit P N; sg checkpoint | edit P N; sg sync",
    "sg sync",
    "sg sync",
    "sg sync",
    "sg pull",
    "sg push",
    "sg add P",
    "sg checkpoint; sg restore",
    "sg sync | sg sync",
];
const RENAMES: &[&str] = &[
    "sg mv P Q",
    "sg mv P Z; sg sync",
    "sg mv Z P; sg sync",
    "sg mv P Z; sg sync | edit P N; sg sync",
    "sg mv P Z; edit Z N; sg sync | edit P N; sg checkpoint; sg sync",
    "edit P N; sg sync | mv P Z; sg sync",
    "mv P Z; sg sync | mv P Q; sg sync",
    "mv Z P; edit P N; sg checkpoint",
    "sg mv P Z; sg mv Q P; sg mv Z Q; sg sync",
    "sg mv d/e d/m; sg sync",
    "mv d/e d/m; sg sync",
    "mv d/m d/e; sg sync",
];
/// One file takes the name that another has left, while a second machine works on both.
const REUSED_NAMES: &[&str] = &[
    "sg remove --delete Q; sg mv P Q",
    "sg remove --delete Q; sg mv P Q; sg sync | sg mv Q Z; edit P N; sg sync",
    "sg remove --delete Q; sg mv P Q; edit Q N | sg mv Q Z; edit Z N; sg checkpoint",
    "sg mv P Z; sg mv Q P; sg sync | edit P N; edit Q N",
    "sg mv P Z; sg mv Q P | edit Q N; sg mv P d/x; sg checkpoint",
    "sg mv P Z; edit P N; sg add P",
    "sg mv P Z; sg sync | sg mv Q Z; edit P N; sg checkpoint",
    "mv P Q; sg sync | mv Q Z; edit P N",
];
pub(super) const ONLY_RENAMES: &[&[&str]] = &[RENAMES, REUSED_NAMES];
const LINKS: &[&str] = &[
    "link d/l P; sg sync",
    "link d/l P; sg sync | link d/l Q; sg sync",
    "link P d/b; sg sync",
    "link P store; sg sync",
    "link P store; sg add P; sg sync",
    "edit d/m/c N; link d/e d/m; sg sync",
    "edit d/m/c N; link d/e d/m; sg sync | edit d/e/c N; sg sync",
    "sg mv d/l Q",
];
const MERGES: &[&str] = &[
    "append P N; sg sync | append P N; sg sync",
    "append P N; sg checkpoint | append P N; sg sync",
    "edit P N; edit P N; sg sync | edit P N; edit P N; sg sync",
    "empty Z; sg checkpoint | edit Z N; sg sync",
    "set N",
    "set N; sg sync | set N; sg sync",
    "set N; sg checkpoint | set N; set N; sg sync",
    "sg resolve d/s.json --other",
    "sg resolve P --other",
    "sg resolve P --tool",
];
const VARIANTS: &[&str] = &[
    "sg variant add P --for L",
    "sg variant add P --for L; edit P N; sg sync",
    "edit P N; sg variant add P --for L; sg sync",
    "sg variant add P --for L; sg sync | edit P N; sg sync",
    "sg variant add P --for L; edit P N; sg sync | sg variant add P --for L; edit P N; sg sync",
    "sg variant remove P --for L",
    "sg variant remove P --for L; sg sync | edit P N; sg sync",
    "sg tag add work",
    "edit P N; sg tag remove work; sg sync",
];
const OTHER_DIFFERENCES: &[&str] = &[
    "sg edit --template P --append EN.",
    "sg edit --template P --append EN.; sg sync | edit P N; sg sync",
    "sg config set --shared data.s vN; sg sync",
    "including P N; sg add --template P; sg sync | edit P N; edit part N; sg sync",
    "edit part N; sg sync",
    "sg add --create P; sg sync",
    "sg add --create P; sg sync | edit P N; sg sync",
    "sg hook add --once ~/P; sg sync | sg sync; sg hook trust",
];
/// Each feature beside the variants, which among all of them would be too rare.
pub(super) fn with_variants() -> Vec<&'static [&'static str]> {
    [FEATURES, &[VARIANTS; 8], &[OTHER_DIFFERENCES; 4]].concat()
}

const BACKUPS: &[&str] = &[
    "backup repository",
    "backup state",
    "put-back repository",
    "put-back state",
    "lose state",
    "sg status",
];
const OUTSIDE_EDITS: &[&str] = &[
    "go checkpoint",
    "edit P N; go checkpoint",
    "edit P N; go checkpoint; edit P N; sg checkpoint",
    "go rotate-dek",
    "cut encryption:",
    "cut encrypted:",
    "cut template:",
    "delete-key encrypted",
    "delete-key plaintext_hash",
    "delete-key template",
    "delete-key encryption",
    "delete-key data_keys",
    "delete-key passphrase",
    "delete-key conflicts",
    "sg hook add ~/P",
    "sg add --encrypt P",
];
const ON_THE_GIT_HOST: &[&str] = &[
    "web append P N",
    "web append P N; sg sync",
    "web append P N; web append Q N; sg sync | sg sync",
    "edit P N; web append P N; sg sync",
    "edit P N; sg checkpoint; web append P N | sg sync",
    "web add d/w N",
    "web add readme N",
    "web rm P",
    "web reword",
    "web back 1; web reword",
    "web squash 2",
    "web squash all",
    "edit P N; sg checkpoint; edit Q N; sg sync; web swap | edit P N; sg sync",
    "web append P N; edit Q N; sg sync; web swap",
    "edit P N; sg checkpoint; edit Q N; sg sync; web drop",
    "sg mv P Z; edit Q N; sg sync; web drop | sg sync",
    "edit P N; sg sync; edit Q N; sg sync; web squash 2; web append P N | sg sync",
    "sg remove P; sg sync; web squash all | edit Q N; sg sync",
    "web back 1",
    "web back 3; sg sync",
    "web delete-branch",
];
const FEATURES: &[&[&str]] = &[
    // Secrets
    &[
        "plant P N",
        "plant P N; sg checkpoint",
        "plant P N; sg sync",
        "plant P N; sg add --encrypt P",
        "plant P N; sg add P; sg add --encrypt P; sg sync",
        "sg add --encrypt P; sg sync",
        "sg add --encrypt P; sg sync | plant P N; sg checkpoint; sg sync",
        "sg add --encrypt --mirror d/e; sg sync",
        "sg add --decrypt P",
        "sg add --allow-secret P",
        "plant P N; sg add --encrypt P; cp P Q; edit Q N",
        "sg add --encrypt P; sg remove --delete P; sg sync | plant P N; sg sync",
        "sg propose",
        "plant P N; sg checkpoint --message S; sg add --encrypt P",
        "plant P N; sg hook add ~/P S; sg add --encrypt P",
    ],
    // Keys
    &[
        "sg add --encrypt P; sg sync",
        "sg encrypt rotate-dek",
        "sg encrypt rotate-dek; sg sync",
        "sg encrypt change-passphrase",
        "sg encrypt add-key K",
        "sg encrypt remove-slot spare",
        "sg add --encrypt P; sg sync | sg sync; sg remove --delete P | sg encrypt rotate-dek; sg sync",
    ],
    // Templates
    &[
        "source P N; sg add --template P",
        "source P N; sg add --template P; sg sync | sg sync",
        "source P N secret; sg add --template P; sg sync | sg sync; sg hook trust; sg sync",
        "source P N; sg add --template --encrypt P; sg sync",
        "sg tag add work",
        "sg tag remove work",
        "edit P N; sg tag add work; sg pull",
        "sg config set data.v vN",
        "vault N",
        "sg edit P --append EN.",
        "sg hook trust",
    ],
    // Labels and exclusions
    &[
        "sg target P --only L",
        "sg target P --never L; sg sync",
        "sg target P",
        "sg add --only L P; sg sync",
        "sg target P --only L; sg remove --delete P; sg sync",
        "sg tag add work",
        "sg exclude ~/P",
        "sg include ~/P",
    ],
    // Locks
    &[
        "sg lock P",
        "sg lock P; sg sync",
        "sg unlock P",
        "sg add --lock P",
        "edit P N; sg add P",
        "sg edit P --append EN.",
    ],
    // Copies, and files that go
    &[
        "cp P Q",
        "cp P Q; edit Q N",
        "mv P Q; sg mirror up d",
        "mv P Q; edit Q N; sg mirror up d; sg sync",
        "rm P",
        "chmod P",
        "sg add d",
        "sg add --dir d",
        "stow P N",
    ],
    RENAMES,
    LINKS,
    MERGES,
    // Removing
    &[
        "sg remove P",
        "sg remove P; sg sync",
        "sg remove --delete P",
        "sg remove --delete P; sg sync",
        "sg remove --delete P; sg undo; sg sync",
        "sg remove --delete P; sg sync | sg lock P; sg sync",
        "sg remove P; sg sync | edit P N; sg checkpoint; sg sync",
        "rm P; sg mirror up d",
        "sg mirror down d",
        "sg mirror down --force d",
    ],
    // Going back
    &[
        "sg undo",
        "sg undo U P",
        "sg pull; sg undo",
        "sg revert R",
        "sg restore P",
        "sg restore --force P",
        "sg restore --rev R P",
        "sg restore --force --rev R P",
        "sg resolve P --keep",
        "sg resolve P --other",
        "edit P N; sg resolve P --edited",
        "sg pull --no-restore",
        "sg sync --no-restore",
        "sg pull --force",
        "sg sync --dry-run",
    ],
    // Purges
    &[
        "sg prune",
        "sg prune --purge P",
        "sg prune --purge P; sg sync",
        "sg prune --force --purge P",
        "sg remove P; sg prune --purge P; sg sync",
        "sg prune --history-before now",
        "sg prune --undo-before now",
        "sg verify --repair",
    ],
    BACKUPS,
    OUTSIDE_EDITS,
];

pub(super) fn features_for(kind: Kind) -> Vec<&'static [&'static str]> {
    let mut features = FEATURES.to_vec();
    match kind {
        Kind::Git => features.extend([ON_THE_GIT_HOST; 5]),
        // The drive would carry a backup that is put back, or a broken manifest.yaml, to every machine.
        Kind::SharedRepository => features.retain(|it| ![BACKUPS, OUTSIDE_EDITS].contains(it)),
        Kind::Daemon | Kind::Folder => {}
    }
    features
}

/// Without those that no `Safeguard` concerns, which would only lengthen the search for its absence.
pub(super) fn safeguarded_features(kind: Kind) -> Vec<&'static [&'static str]> {
    features_for(kind).into_iter().filter(|it| ![RENAMES, LINKS, MERGES].contains(it)).collect()
}

pub(super) struct Generator {
    features: Vec<&'static [&'static str]>,
    random: fastrand::Rng,
    favourite_features: Vec<usize>,
    favourite_names: [&'static str; 2],
    numbers: u32,
}

impl Generator {
    pub(super) fn new(mut random: fastrand::Rng, features: &[&'static [&'static str]]) -> Self {
        let favourite_features =
            (0..random.usize(2..5)).map(|_| random.usize(..features.len())).collect();
        let favourite_names = [(); 2].map(|()| NAMES[random.usize(..6)]);
        Self {
            features: features.into(),
            random,
            favourite_features,
            favourite_names,
            numbers: 100,
        }
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.random.usize(..items.len())]
    }

    pub(super) fn next_steps(&mut self, run: &Run) -> Vec<Step> {
        let recipes = match self.random.u8(..10) {
            0..=3 => EVERYDAY,
            4 => self.pick(&self.features.clone()),
            _ => {
                let favourite = self.pick(&self.favourite_features.clone());
                self.features[favourite]
            }
        };
        let recipe = self.pick(recipes);
        let path = match self.random.u8(..5) {
            0 => self.pick(&NAMES),
            _ => self.pick(&self.favourite_names.clone()),
        };
        let other_path = self.pick(&NAMES[..7]);
        let mut who = self.random.usize(..3);
        let mut steps = Vec::new();
        for part in recipe.split(" | ") {
            for text in part.split("; ") {
                let words: Vec<String> = text
                    .split(' ')
                    .map(|word| self.fill(word, [path, other_path], run, who))
                    .collect();
                steps.push(Step { who, text: words.join(" "), luck: self.random.u64(..) });
            }
            who = (who + self.random.usize(1..3)) % 3;
        }
        steps
    }

    fn fill(&mut self, word: &str, [path, other_path]: [&str; 2], run: &Run, who: usize) -> String {
        match word {
            "P" | "~/P" => word.replace('P', path),
            "Q" => other_path.into(),
            "Z" => "d/z".into(),
            "K" => RECIPIENT.into(),
            "S" => secret_line(self.numbers),
            "L" => self.pick(&["a", "b", "c", "tag:work"]).into(),
            "R" => format!("HEAD~{}", self.pick(&[0, 0, 1, 1, 2, 3])),
            "U" => {
                let records = run.hosts[who].garden().undo_list().unwrap_or_default();
                records.get(self.random.usize(..3)).map_or(1, |record| record.id).to_string()
            }
            "N" | "vN" | "EN." => {
                self.numbers += 10;
                word.replace('N', &self.numbers.to_string())
            }
            _ => word.into(),
        }
    }
}
