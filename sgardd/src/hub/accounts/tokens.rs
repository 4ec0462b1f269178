//! API tokens, for programs.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::Accounts;
use crate::{
    auth::{Caller, token},
    hub::paging::page,
    model::{DocumentPath, TokenId, errors::invalid, names},
    policy::{Action, Level, Reach, Scope},
    storage::ApiToken,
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
        self.records.create_api_token(
            &token,
            &caller
                .event("token.created", &token.id)
                .with(format!("{} {}", token.scope, token.name)),
        )?;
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
        let token = self.records.revoke_api_token(
            &person.id,
            &asked.id,
            &caller.event("token.revoked", &asked.id),
        )?;
        self.events.access_changed();
        Ok(describe(token))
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
