//! API tokens, for programs.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::Accounts;
use crate::{
    auth::{Caller, token},
    hub::paging::page,
    model::{DocumentPath, TokenId, errors::invalid, names},
    policy::{Action, Level, Reach, Scope},
    storage::{ApiToken, Event, no_token},
};

impl Accounts {
    pub(crate) fn create_token(
        &self,
        caller: &Caller,
        asked: api::CreateTokenRequest,
    ) -> Result<api::Token> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        names::check_line("token's name", &asked.name, 200)?;
        if asked.name.trim().is_empty() {
            return Err(invalid(
                "the token has no name",
                "name it after the program that will use it",
            ));
        }
        let secret = token::new_secret(token::API_PREFIX)?;
        let expiry = asked.expires_in_days.map_or(asked.expires_at, |days| format!("{days}d"));
        let mut token = ApiToken {
            id: TokenId::fresh()?,
            hash: names::hash_of(&secret),
            user_id: person.id.clone(),
            name: asked.name,
            prefix: format!("{secret:.8}"),
            scope: if asked.scope.is_empty() { Scope::Read } else { asked.scope.parse()? },
            limit_text: None,
            limit_id: None,
            limit_path: None,
            created_at: names::now(),
            expires_at: if expiry.is_empty() { None } else { Some(names::expiry(&expiry)?) },
            last_used_at: None,
        };
        if !asked.limit_to.is_empty() {
            self.limit_token(caller, &mut token, &asked.limit_to)?;
        }
        self.identities.count_creation(caller)?;
        let mut details = format!("{} {}", token.scope, token.name);
        details.extend(token.expires_at.map(|at| format!(" until {at}")));
        details.extend(token.limit_id.as_ref().map(|id| format!(" limited to {id}")));
        self.records
            .create_api_token(&token, &caller.event("token.created", &token.id).with(details))?;
        Ok(api::Token { token: Some(secret), ..describe(token) })
    }

    /// The limit holds the repository's id, so that it never passes to a later one of the same name.
    fn limit_token(&self, caller: &Caller, token: &mut ApiToken, limit: &str) -> Result<()> {
        // A live document's name starts with a prefix such as `doc:`.
        if limit.split('/').next().is_some_and(|start| start.contains(':')) {
            let record = self.live.open_live(caller, limit, Action::Read)?.record;
            token.limit_id = Some(format!("automerge:{}", record.id));
            token.limit_text = Some(record.name);
            return Ok(());
        }
        // Anything else is OWNER/REPO, perhaps with a path after the second slash.
        let name_end = limit.match_indices('/').nth(1).map_or(limit.len(), |(at, _)| at);
        let (name, path) = limit.split_at(name_end);
        let access = self.access_control.open(caller, name, Action::Read, Reach::Something)?;
        token.limit_path = match DocumentPath::optional(path)? {
            Some(path) => Some(self.documents.folder_or_document(&access, path)?.0),
            None => None,
        };
        let path = token.limit_path.as_ref().map_or(String::new(), |path| format!("/{path}"));
        token.limit_id = Some(access.id().to_string());
        token.limit_text = Some(access.record.full_name() + &path);
        Ok(())
    }

    pub(crate) fn list_tokens(
        &self,
        caller: &Caller,
        asked: api::ListTokensRequest,
    ) -> Result<api::TokenList> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        let tokens = self.records.api_tokens(&person.id)?;
        let (items, total) = page(tokens.into_iter().map(describe), asked.skip, asked.take);
        Ok(api::TokenList { items, total })
    }

    pub(crate) fn revoke_token(
        &self,
        caller: &Caller,
        asked: api::RevokeTokenRequest,
    ) -> Result<api::Token> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        let token = self.records.api_token_by_id(&asked.id)?.filter(|it| it.user_id == person.id);
        let token = token.ok_or_else(|| no_token(&asked.id))?;
        self.records.revoke_api_token(&token.id, &caller.event("token.revoked", &token.id))?;
        self.events.access_changed();
        Ok(describe(token))
    }

    pub(crate) fn list_user_tokens(
        &self,
        caller: &Caller,
        asked: api::ListUserTokensRequest,
    ) -> Result<api::UserTokenList> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        let tokens = match asked.username.as_str() {
            "" => self.records.all_api_tokens()?,
            name => self.records.api_tokens(&self.access_control.visible_user(caller, name)?.id)?,
        };
        let (tokens, total) = page(tokens, asked.skip, asked.take);
        let items = tokens.into_iter().map(|token| self.describe_with_holder(token));
        Ok(api::UserTokenList { items: items.collect::<Result<_>>()?, total })
    }

    pub(crate) fn revoke_user_token(
        &self,
        caller: &Caller,
        asked: api::RevokeUserTokenRequest,
    ) -> Result<api::UserToken> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        let unknown = || no_token(&asked.id).with_hint("`sg admin token list` shows them all");
        let token = self.records.api_token_by_id(&asked.id)?.ok_or_else(unknown)?;
        let holder = self.records.user(&token.user_id)?.ok_or_else(unknown)?;
        let event = Event { tenant: holder.tenant, ..caller.event("token.revoked", &token.id) };
        self.records.revoke_api_token(&token.id, &event.with(format!("of {}", holder.name)))?;
        self.events.access_changed();
        self.describe_with_holder(token)
    }

    fn describe_with_holder(&self, token: ApiToken) -> Result<api::UserToken> {
        let username = self.identities.name_of(Some(&token.user_id))?;
        let api::Token {
            id,
            name,
            scope,
            limit_to,
            prefix,
            created_at,
            expires_at,
            last_used_at,
            ..
        } = describe(token);
        Ok(api::UserToken {
            id,
            username,
            name,
            scope,
            limit_to,
            prefix,
            created_at,
            expires_at,
            last_used_at,
        })
    }
}

fn describe(token: ApiToken) -> api::Token {
    api::Token {
        id: token.id.0,
        name: token.name,
        scope: token.scope.to_string(),
        limit_to: token.limit_text,
        prefix: token.prefix,
        token: None,
        created_at: token.created_at.to_string(),
        expires_at: token.expires_at.map(|at| at.to_string()),
        last_used_at: token.last_used_at.map(|at| at.to_string()),
    }
}
