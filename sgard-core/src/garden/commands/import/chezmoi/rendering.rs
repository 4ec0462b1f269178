//! Renders a translation while the import is still only planned, for what needs its text: a list of
//! patterns, or a link's target.

use std::sync::Arc;

use crate::{
    garden::{
        commands::import::{
            go::{Library, Translation},
            plan::variables_as_data,
        },
        workspace::Workspace,
    },
    model::{Error, Fields, Result},
    template::{self, Facts, Given, Secrets, Stop, Whole},
};

/// This machine as it will be once it has chezmoi's data.
pub(super) fn facts(workspace: &Workspace, data: &Fields) -> Result<Arc<Facts>> {
    Ok(Facts::new(workspace.machine.inputs(data)?.into(), workspace.lookup()))
}

/// No secret is fetched for it.
pub(super) fn render(
    workspace: &Workspace,
    library: &Library,
    translation: &Translation,
) -> Result<String> {
    let mut data = library.data.clone();
    data.extend(variables_as_data(workspace, &translation.variables));
    let given =
        Given { facts: facts(workspace, &data)?, secrets: Secrets::new(), is_trusted: true };
    let why = match template::render(
        &Whole::new(translation.source.as_bytes(), &|_| Ok(None))?,
        &given,
    ) {
        Ok(output) => return Ok(String::from_utf8_lossy(&output).into()),
        Err(Stop::Undefined { name, .. }) => format!("{name} is undefined"),
        Err(Stop::Failed(why)) => translation.gaps.first().cloned().unwrap_or(why),
        Err(Stop::NeedsSecret(_) | Stop::NeedsTrust) => "it asks for a secret".into(),
    };
    Err(Error::invalid(why, "correct it, and import again"))
}
