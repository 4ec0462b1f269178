//! Checks for secrets in what is not a tracked file: content that goes straight to a daemon,
//! messages and hooks.

use std::sync::Arc;

use super::Garden;
use crate::{
    garden::{
        content::{BlobBuffer, Gate, whole},
        engine::learn_from_other_repositories,
    },
    model::{Code, Error, Result},
};

impl Garden {
    /// Refuses content that is about to go straight to a daemon, if the gate would hold it back as
    /// a file. No repository is needed.
    pub fn check_for_secrets(&self, content: &[u8]) -> Result<()> {
        let gate = self.gate_that_knows_all_secrets();
        let Some(suspicion) = gate.suspect(&mut whole(content), &[])? else { return Ok(()) };
        Err(Error::new(
            Code::Secret,
            format!("the content is held back: {}", suspicion.reason()),
            "take the secret out; --allow-secret sends it as it is",
        ))
    }

    /// Refuses a message, a title or a command with a credential in it, since those are never
    /// encrypted. `what` names it.
    pub fn check_for_credentials(&self, what: &str, text: &str) -> Result<()> {
        let gate = self.gate_that_knows_all_secrets();
        let Some(suspicion) = gate.credential_in(text)? else { return Ok(()) };
        Err(Error::new(
            Code::Secret,
            format!("{what} is stored in the clear, and {}", suspicion.reason()),
            "take the secret out, and run the command again",
        ))
    }

    fn gate_that_knows_all_secrets(&self) -> Gate<'_> {
        let workspace = &self.workspace;
        let gate = Gate::new(&workspace.machine, Arc::new(BlobBuffer::new(&workspace.repository)));
        learn_from_other_repositories(workspace, &gate, None);
        gate
    }
}
