//! Hosted repositories, their members, and who pushed what.

use std::collections::HashMap;

use sgard_core::{Code, Error, RepositoryId, Result, RevisionId, Timestamp};

use super::{Records, event::Event, user::User};
use crate::{
    limits::Quota,
    model::{
        HostedId, UserId,
        errors::{not_found, taken},
        names,
    },
    policy::{Grant, Holder, Place, Role, Visibility},
    storage::{
        engine::Value,
        rows::{Column, Sql, row},
    },
};

row! {
    Hosted in "repositories" by "id" {
        id: HostedId,
        owner_id: UserId,
        slug: String,
        name: String,
        description: String,
        visibility: Visibility,
        required_approvals: u32,
        /// Its size when it was last measured, plus what has arrived since.
        stored_bytes: u64,
        created_at: Timestamp,
        deleted_at: Option<Timestamp>,
    }
}

row! {
    Member in "members" by "repository, holder, place" {
        repository: HostedId,
        holder: Holder,
        place: Place,
        role: Role,
    }
}

row! {
    /// Who sent a revision, whose own signature proves only a key.
    Pushed in "pushes" by "repository, revision" {
        repository: String,
        revision: RevisionId,
        pushed_by: String,
        credential: String,
        address: String,
        pushed_at: String,
    }
}

row! {
    /// An address that still leads to a repository which has moved.
    FormerName in "former_names" by "owner_id, slug" {
        owner_id: UserId,
        slug: String,
        repository: HostedId,
    }
}

impl Column for Holder {
    fn to_value(&self) -> Value {
        Value::Text(match self {
            Self::User(id) => format!("user:{id}"),
            Self::Group(name) => format!("group:{name}"),
        })
    }

    fn from_value(value: Value) -> Option<Self> {
        match String::from_value(value)?.split_once(':')? {
            ("user", id) => Some(Self::User(UserId(id.into()))),
            ("group", name) => Some(Self::Group(name.into())),
            _ => None,
        }
    }
}

/// A folder ends in a slash.
impl Column for Place {
    fn to_value(&self) -> Value {
        Value::Text(match self {
            Self::Everywhere => String::new(),
            Self::Folder(path) => format!("{}/", path.entry()),
            Self::File(path) => path.entry().to_string(),
        })
    }

    fn from_value(value: Value) -> Option<Self> {
        let text = String::from_value(value)?;
        match text.strip_suffix('/') {
            _ if text.is_empty() => Some(Self::Everywhere),
            Some(folder) => folder.parse().ok().map(Self::Folder),
            None => text.parse().ok().map(Self::File),
        }
    }
}

impl Hosted {
    pub(crate) fn new(id: HostedId, owner: &UserId, slug: &str) -> Self {
        Self {
            id,
            owner_id: owner.clone(),
            slug: slug.into(),
            name: slug.into(),
            description: String::new(),
            visibility: Visibility::Private,
            required_approvals: 0,
            stored_bytes: 0,
            created_at: names::now(),
            deleted_at: None,
        }
    }
}

/// A repository with all that a decision about it needs.
#[derive(Clone)]
pub(crate) struct RepositoryRecord {
    pub(crate) hosted: Hosted,
    pub(crate) owner: User,
    pub(crate) grants: Vec<Grant>,
}

impl RepositoryRecord {
    pub(crate) fn full_name(&self) -> String {
        format!("{}/{}", self.owner.name, self.hosted.slug)
    }
}

pub(crate) fn no_repository(name: &str) -> Error {
    not_found(
        "repository",
        name,
        "check the OWNER/REPO; `sg repo list` shows those that you may read",
    )
}

pub(crate) fn lost_repository(id: &HostedId) -> Error {
    let folder = if *id == HostedId::first() {
        "all but daemon/ and jwt.key in its folder".into()
    } else {
        format!("daemon/repositories/{id}")
    };
    Error::new(
        Code::Damaged,
        format!("the daemon has lost the repository {id}"),
        format!("copy {folder} back from a backup, or restore the whole daemon"),
    )
}

const NAMED: &str = "owner_id = (SELECT id FROM users WHERE name = ?1) AND slug = ?2";

fn grant(Member { holder, place, role, .. }: Member) -> Grant {
    Grant { holder, role, place }
}

/// Adds the owner and the grants to a repository's row.
fn complete(sql: &mut Sql, hosted: Option<Hosted>) -> Result<Option<RepositoryRecord>> {
    let Some(hosted) = hosted else { return Ok(None) };
    let members = sql.all("repository = ?1 ORDER BY holder, place", &[&hosted.id])?;
    let owner = sql.find("id = ?1", &[&hosted.owner_id])?;
    Ok(owner.map(|owner| RepositoryRecord {
        hosted,
        owner,
        grants: members.into_iter().map(grant).collect(),
    }))
}

fn store(sql: &mut Sql, hosted: &Hosted) -> Result<()> {
    let rival = "owner_id = ?1 AND slug = ?2 AND id <> ?3 AND deleted_at IS NULL";
    if hosted.deleted_at.is_none()
        && sql.count::<Hosted>(rival, &[&hosted.owner_id, &hosted.slug, &hosted.id])? > 0
    {
        return Err(taken(
            format!("the repository {}", hosted.slug),
            "choose another name, or delete that one first",
        ));
    }
    // A name that has been taken again must not lead back to its former holder one day.
    if hosted.deleted_at.is_none() {
        sql.delete::<FormerName>("owner_id = ?1 AND slug = ?2", &[&hosted.owner_id, &hosted.slug])?;
    }
    sql.save(hosted)
}

/// An owner needs no role, and a former one keeps enough for their checkouts to go on syncing.
fn hand_over_roles(sql: &mut Sql, id: &HostedId, from: &User, to: &User) -> Result<()> {
    sql.delete::<Member>("repository = ?1 AND holder = ?2", &[id, &Holder::User(to.id.clone())])?;
    if from.deleted_at.is_none() {
        let holder = Holder::User(from.id.clone());
        sql.save(&Member {
            repository: id.clone(),
            holder,
            place: Place::Everywhere,
            role: Role::Contributor,
        })?;
    }
    Ok(())
}

/// The bytes in a user's repositories, live documents, and draft or open proposals.
pub(super) fn storage_used(sql: &mut Sql, owner: &UserId) -> Result<u64> {
    let sum = "SELECT CAST(SUM(size) AS BIGINT) FROM (
        SELECT stored_bytes AS size FROM repositories WHERE owner_id = ?1 AND deleted_at IS NULL
        UNION ALL SELECT size FROM proposals WHERE author_id = ?1 AND status IN ('Draft', 'Open')
        UNION ALL SELECT size FROM live_documents WHERE owner_id = ?1) AS held";
    sql.number(sum, &[owner])
}

fn add_bytes(sql: &mut Sql, id: &HostedId, bytes: u64) -> Result<()> {
    sql.execute(
        "UPDATE repositories SET stored_bytes = stored_bytes + ?1 WHERE id = ?2",
        &[&bytes, id],
    )
    .map(drop)
}

impl Records {
    /// The repository that has this name, or else the last that had it.
    pub(crate) fn repository_named(
        &self,
        owner: &str,
        slug: &str,
    ) -> Result<Option<RepositoryRecord>> {
        self.read(|sql| {
            let now = format!("{NAMED} AND deleted_at IS NULL");
            let before = format!(
                "id IN (SELECT repository FROM former_names WHERE {NAMED}) AND deleted_at IS NULL"
            );
            let found = match sql.find(&now, &[&owner, &slug])? {
                None => sql.find(&before, &[&owner, &slug])?,
                found => found,
            };
            complete(sql, found)
        })
    }

    /// Whether or not it is deleted.
    pub(crate) fn repository_by_id(&self, id: &HostedId) -> Result<Option<RepositoryRecord>> {
        self.read(|sql| sql.find("id = ?1", &[id]).and_then(|found| complete(sql, found)))
    }

    /// Those that are not deleted, by name.
    pub(crate) fn repositories(&self) -> Result<Vec<RepositoryRecord>> {
        self.repositories_where("deleted_at IS NULL")
    }

    /// By name, and of namesakes the last deleted first.
    pub(crate) fn deleted_repositories(&self) -> Result<Vec<RepositoryRecord>> {
        self.repositories_where("deleted_at IS NOT NULL ORDER BY deleted_at DESC, created_at DESC")
    }

    fn repositories_where(&self, condition: &str) -> Result<Vec<RepositoryRecord>> {
        let (hosted, users, members) = self.read(|sql| {
            Ok((
                sql.all::<Hosted>(condition, &[])?,
                sql.all::<User>("1 = 1", &[])?,
                sql.all::<Member>("1 = 1", &[])?,
            ))
        })?;
        let users: HashMap<_, _> = users.into_iter().map(|user| (user.id.clone(), user)).collect();
        let mut grants = HashMap::<_, Vec<Grant>>::new();
        for member in members {
            grants.entry(member.repository.clone()).or_default().push(grant(member));
        }
        let record = |hosted: Hosted| {
            Some(RepositoryRecord {
                owner: users.get(&hosted.owner_id)?.clone(),
                grants: grants.remove(&hosted.id).unwrap_or_default(),
                hosted,
            })
        };
        let mut records: Vec<RepositoryRecord> = hosted.into_iter().filter_map(record).collect();
        // The sort is stable, so those of one name keep the query's order.
        records.sort_by_cached_key(RepositoryRecord::full_name);
        Ok(records)
    }

    /// `most` is how many its owner may have.
    pub(crate) fn create_repository(
        &self,
        hosted: &Hosted,
        most: Option<u64>,
        event: &Event,
    ) -> Result<()> {
        self.change(event, |sql| {
            let current =
                sql.count::<Hosted>("owner_id = ?1 AND deleted_at IS NULL", &[&hosted.owner_id])?;
            Quota::Repositories.check(current, 1, most)?;
            store(sql, hosted)
        })
    }

    /// Applies `edit` to the repository as it is then, and returns the result.
    pub(crate) fn edit_repository(
        &self,
        id: &HostedId,
        edit: &dyn Fn(&mut Hosted),
        event: &Event,
    ) -> Result<Hosted> {
        self.change(event, |sql| {
            let mut hosted: Hosted =
                sql.find("id = ?1", &[id])?.ok_or_else(|| no_repository(&event.target))?;
            edit(&mut hosted);
            store(sql, &hosted)?;
            Ok(hosted)
        })
    }

    /// Gives a repository another address. `allowance` has the new owner's quotas of repositories
    /// and of storage.
    pub(crate) fn move_repository(
        &self,
        from: &RepositoryRecord,
        (owner, slug): (&User, &str),
        allowance: [Option<u64>; 2],
        event: &Event,
    ) -> Result<()> {
        let id = &from.hosted.id;
        self.change(event, |sql| {
            // The caller's right was decided for this owner.
            let unchanged = "id = ?1 AND owner_id = ?2 AND deleted_at IS NULL";
            let before = sql.find::<Hosted>(unchanged, &[id, &from.owner.id])?;
            let before = before.ok_or_else(|| no_repository(&event.target))?;
            let mut hosted =
                Hosted { owner_id: owner.id.clone(), slug: slug.into(), ..before.clone() };
            if owner.id != before.owner_id {
                let [repositories, storage] = allowance;
                let owned =
                    sql.count::<Hosted>("owner_id = ?1 AND deleted_at IS NULL", &[&owner.id])?;
                Quota::Repositories.check(owned, 1, repositories)?;
                Quota::TotalStorage.check(
                    storage_used(sql, &owner.id)?,
                    hosted.stored_bytes,
                    storage,
                )?;
                hand_over_roles(sql, id, &from.owner, owner)?;
                // What one tenant shared must not open to the next.
                if owner.tenant != from.owner.tenant && hosted.visibility == Visibility::Internal {
                    hosted.visibility = Visibility::Private;
                }
            }
            sql.save(&FormerName {
                owner_id: before.owner_id,
                slug: before.slug,
                repository: id.clone(),
            })?;
            store(sql, &hosted)
        })
    }

    pub(crate) fn erase_repository(&self, id: &HostedId, event: &Event) -> Result<()> {
        self.change(event, |sql| {
            let erased = sql.delete::<Hosted>("id = ?1 AND deleted_at IS NOT NULL", &[id])?;
            if erased == 1 { Ok(()) } else { Err(no_repository(&event.target)) }
        })
    }

    /// Takes the `old` roles away, and gives the `new` one.
    pub(crate) fn change_roles(
        &self,
        id: &HostedId,
        old: &[&Grant],
        new: Option<&Grant>,
        event: &Event,
    ) -> Result<()> {
        self.change(event, |sql| {
            for grant in old {
                sql.delete::<Member>(
                    "repository = ?1 AND holder = ?2 AND place = ?3",
                    &[id, &grant.holder, &grant.place],
                )?;
            }
            if let Some(Grant { holder, role, place }) = new.cloned() {
                sql.save(&Member { repository: id.clone(), holder, place, role })?;
            }
            Ok(())
        })
    }

    pub(crate) fn storage_used(&self, owner: &UserId) -> Result<u64> {
        self.read(|sql| storage_used(sql, owner))
    }

    /// Counts bytes that have arrived, and says how many the owner has now.
    pub(crate) fn add_stored_bytes(&self, hosted: &Hosted, bytes: u64) -> Result<u64> {
        self.write(|sql| {
            add_bytes(sql, &hosted.id, bytes)?;
            storage_used(sql, &hosted.owner_id)
        })
    }

    pub(crate) fn set_stored_bytes(&self, id: &HostedId, bytes: u64) -> Result<()> {
        self.write(|sql| {
            sql.execute("UPDATE repositories SET stored_bytes = ?1 WHERE id = ?2", &[&bytes, id])
                .map(drop)
        })
    }

    pub(crate) fn pusher(
        &self,
        repository: RepositoryId,
        revision: RevisionId,
    ) -> Result<Option<String>> {
        let pushed = self.read(|sql| {
            sql.find::<Pushed>(
                "repository = ?1 AND revision = ?2",
                &[&repository.to_string(), &revision],
            )
        })?;
        Ok(pushed.map(|pushed| pushed.pushed_by))
    }

    /// The event says who, where and when. A row from a push that then failed is replaced by that
    /// of the push that lands.
    pub(crate) fn record_push(
        &self,
        repository: RepositoryId,
        revisions: &[RevisionId],
        bytes: u64,
        event: &Event,
    ) -> Result<()> {
        self.append(event, |sql| {
            for &revision in revisions {
                sql.save(&Pushed {
                    repository: repository.to_string(),
                    revision,
                    pushed_by: event.actor.clone(),
                    credential: event.credential.clone(),
                    address: event.address.clone(),
                    pushed_at: event.created_at.to_string(),
                })?;
            }
            if let Some(id) = &event.repository {
                add_bytes(sql, id, bytes)?;
            }
            Ok(())
        })
    }
}
