//! Which machines something is for, as another tool's conditions say it, until it is written as an
//! entry's labels.

use std::collections::BTreeSet;

use crate::model::{
    Entry, NEVER, ONLY,
    label::{Kind, Label, NOWHERE, Part},
};

/// Past this, a condition is of no use to a person, and negating it takes long.
const MOST_LABELS: usize = 64;

type Term = BTreeSet<Part>;

/// It holds where all the parts of any one of its terms do.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Condition(BTreeSet<Term>);

impl Condition {
    pub(super) fn always() -> Self {
        Self([Term::new()].into())
    }

    pub(super) fn never() -> Self {
        Self(BTreeSet::new())
    }

    /// `None` if the value cannot stand in a label.
    pub(super) fn is(kind: Kind, value: &str) -> Option<Self> {
        let part = Part::new(kind, value);
        part.is_well_formed().then(|| Self([[part].into()].into()))
    }

    pub(super) fn of(label: &Label) -> Self {
        Self([label.parts().iter().cloned().collect()].into())
    }

    pub(super) fn is_never(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn holds(&self, has: impl Fn(&Label) -> bool) -> bool {
        self.0.iter().any(|term| has(&Label::of(term.iter().cloned())))
    }

    /// Each of these three is `None` if the result is too large.
    pub(super) fn or(&self, other: &Self) -> Option<Self> {
        simplified(self.0.union(&other.0).cloned().collect())
    }

    pub(super) fn and(&self, other: &Self) -> Option<Self> {
        let pairs =
            self.0.iter().flat_map(|first| other.0.iter().map(move |second| first | second));
        simplified(pairs.collect())
    }

    pub(super) fn not(&self) -> Option<Self> {
        self.0.iter().try_fold(Self::always(), |rest, term| {
            rest.and(&Self(term.iter().map(|part| [part.negated()].into()).collect()))
        })
    }

    /// Writes it as `only`, as `never` or as both, whichever needs the fewest negations.
    pub(super) fn apply(&self, entry: &mut Entry) {
        let negations = |it: &Self| it.0.iter().flatten().filter(|part| part.is_negated).count();
        let mut only = self.clone();
        let mut never = Self::never();
        // What every term rules out goes to `never`.
        let first = self.0.first().cloned().unwrap_or_default();
        for part in
            first.iter().filter(|it| it.is_negated && self.0.iter().all(|term| term.contains(it)))
        {
            never.0.insert([part.negated()].into());
            only.0 = only.0.iter().map(|term| term - &[part.clone()].into()).collect();
        }
        if let Some(opposite) =
            self.not().filter(|it| negations(it) < negations(&only) || it.is_never())
        {
            only = Self::always();
            never = opposite;
        }
        let only = if self.is_never() { vec![NOWHERE.into()] } else { only.labels() };
        entry.set_labels(ONLY, &only);
        entry.set_labels(NEVER, &never.labels());
    }

    fn labels(&self) -> Vec<String> {
        let terms = self.0.iter().filter(|term| !term.is_empty());
        terms.map(|term| Label::of(term.iter().cloned()).to_string()).collect()
    }
}

/// Whether no machine can have both, as with two systems.
fn rule_each_other_out(first: &Part, second: &Part) -> bool {
    let has_one_value = match (first.data(), second.data()) {
        (Some((name, Some(_))), Some((other, Some(_)))) => name == other,
        _ => matches!(first.kind, Kind::Os | Kind::Arch | Kind::Distro | Kind::Name | Kind::User),
    };
    has_one_value && first.kind == second.kind && first.value != second.value
}

/// Without what is implied. `None` if it contradicts itself.
fn tidied(term: &Term) -> Option<Term> {
    let is_ruled_out =
        |part: &Part| term.iter().any(|it| !it.is_negated && rule_each_other_out(it, part));
    if term
        .iter()
        .any(|part| term.contains(&part.negated()) || !part.is_negated && is_ruled_out(part))
    {
        return None;
    }
    Some(term.iter().filter(|part| !is_ruled_out(part)).cloned().collect())
}

fn simplified(terms: BTreeSet<Term>) -> Option<Condition> {
    let mut terms: BTreeSet<Term> = terms.iter().filter_map(tidied).collect();
    if terms.len() > 4 * MOST_LABELS {
        return None;
    }
    // `a` or `!a & b` is `a` or `b`.
    let shortened = |terms: &BTreeSet<Term>| {
        terms.iter().find_map(|term| {
            term.iter().find_map(|part| {
                let rest = term - &[part.clone()].into();
                let flipped = &rest | &[part.negated()].into();
                terms.iter().any(|other| other.is_subset(&flipped)).then(|| (term.clone(), rest))
            })
        })
    };
    while let Some((long, short)) = shortened(&terms) {
        terms.remove(&long);
        terms.insert(short);
    }
    let implies = |term: &Term, other: &Term| {
        other.iter().all(|part| {
            term.contains(part)
                || part.is_negated
                    && term.iter().any(|it| !it.is_negated && rule_each_other_out(it, part))
        })
    };
    let is_needless =
        |term: &&Term| terms.iter().any(|other| other != *term && implies(term, other));
    let terms: BTreeSet<Term> = terms.iter().filter(|term| !is_needless(term)).cloned().collect();
    (terms.len() <= MOST_LABELS).then_some(Condition(terms))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Content, Mode, Timestamp, Version};

    const PARTS: [&str; 6] = ["os:linux", "os:darwin", "tag:a", "tag:b", "data:k=x", "data:k=y"];

    fn entry_for(condition: &Condition) -> Entry {
        let version = Version { content: Content::Directory, mode: Mode::FOLDER };
        let mut entry = Entry::new("~/f".parse().unwrap(), version, Timestamp::default());
        condition.apply(&mut entry);
        entry
    }

    /// A random condition, with whether it holds for a machine that has these parts.
    fn random(source: &mut fastrand::Rng, depth: u8, own: &[&str]) -> (Condition, bool) {
        if depth == 0 {
            let part = source.choice(PARTS).unwrap();
            return (Condition::of(&Label::read(part)), own.contains(&part));
        }
        let (first, first_holds) = random(source, depth - 1, own);
        let (second, second_holds) = random(source, depth - 1, own);
        match source.u8(..3) {
            0 => (first.and(&second).unwrap(), first_holds && second_holds),
            1 => (first.or(&second).unwrap(), first_holds || second_holds),
            _ => (first.not().unwrap(), !first_holds),
        }
    }

    #[test]
    fn the_labels_admit_just_the_machines_that_the_condition_does() {
        let mut source = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let choices = [
                ["os:linux", "os:darwin", ""],
                ["tag:a", "", ""],
                ["tag:b", "", ""],
                ["data:k=x", "data:k=y", ""],
            ];
            let own = choices.map(|it| source.choice(it).unwrap());
            let (condition, holds) = random(&mut source, 4, &own);
            let has = |label: &str| {
                label
                    .split('&')
                    .all(|it| own.contains(&it.trim_start_matches('!')) != it.starts_with('!'))
            };
            let entry = entry_for(&condition);
            let is_wanted = entry.labels(ONLY).next().is_none() || entry.labels(ONLY).any(has);
            assert_eq!(
                is_wanted && !entry.labels(NEVER).any(has),
                holds,
                "{own:?} {:?}",
                entry.traits()
            );
        }
    }

    #[test]
    fn common_conditions_get_plain_labels() {
        let [linux, _, work, ..] = PARTS.map(|it| Condition::of(&Label::read(it)));
        let traits =
            |condition: Option<Condition>| entry_for(&condition.unwrap()).traits().join(" ");
        assert_eq!(traits(linux.not()), "never:os:linux");
        assert_eq!(traits(linux.and(&work.not().unwrap())), "only:os:linux never:tag:a");
        assert_eq!(traits(linux.or(&linux.not().unwrap())), "");
        assert_eq!(traits(Some(Condition::never())), "only:nowhere");
    }
}
