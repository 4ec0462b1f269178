//! What this machine knows of one repository, as a command has loaded and changed it.

use crate::{
    garden::{
        content::{Contents, Gate, whole},
        workspace::Workspace,
    },
    machine::{Bases, Machine, Memory, StateFolder, undo::Record},
    model::{Flag, Manifest, ManifestPath, Result, manifest::CREATE},
};

pub(crate) struct LocalState {
    pub(crate) folder: StateFolder,
    pub(crate) bases: Bases,
    pub(crate) memory: Memory,
    /// `memory` as it is on disk.
    saved_memory: Memory,
}

impl LocalState {
    pub(crate) fn load(folder: StateFolder, bases: Bases) -> Result<Self> {
        let memory = Memory::load(&folder)?;
        Ok(Self { folder, bases, saved_memory: memory.clone(), memory })
    }

    /// Saves the memory, with what the command has learned from the content that it read.
    pub(crate) fn save_memory(&mut self, machine: &Machine, contents: &Contents) -> Result<()> {
        let Contents { gate, renderer, .. } = contents;
        // Only the new marks, since the command may have withdrawn an old one.
        self.memory
            .trusted
            .extend(renderer.trust.marks().difference(&self.saved_memory.trusted).cloned());
        self.memory.secrets.append(&mut renderer.secret_paths());
        self.memory.held.append(&mut gate.held_files());
        let has_new_content = gate.flush_fingerprints()?;
        self.folder.write(|| {
            // Seal first: once the memory is saved, no later command can tell that a secret is new.
            if has_new_content || self.has_new_secret_path() {
                self.seal_undo_copies(machine, gate)?;
            }
            if self.memory != self.saved_memory {
                self.memory.save(&self.folder)?;
            }
            Ok(())
        })?;
        self.saved_memory = self.memory.clone();
        Ok(())
    }

    fn has_new_secret_path(&self) -> bool {
        let mut paths = self.memory.secrets.iter().chain(self.memory.encrypted.keys());
        paths.any(|path| self.memory.is_secret(path) && !self.saved_memory.is_secret(path))
    }

    /// Seals the undo copies that were saved before they were known to hold a secret.
    fn seal_undo_copies(&self, machine: &Machine, gate: &Gate) -> Result<()> {
        let is_secret = |path: &ManifestPath, bytes: &[u8]| {
            self.memory.is_secret(path) || gate.suspect(&mut whole(bytes), &[]) != Ok(None)
        };
        for record in Record::all(&self.folder)? {
            record.seal_copies(machine.local_key()?, is_secret)?;
        }
        Ok(())
    }

    /// Forgets what was remembered of untracked files that have since been tracked, or have gone.
    pub(crate) fn forget_settled(&mut self, workspace: &Workspace, manifest: &Manifest) {
        // With no base, a machine's own file is never taken for an edit, a move or a deletion.
        if manifest.requires(CREATE) {
            let former = self.bases.former().map(|former| former.paths).unwrap_or_default();
            for entry in manifest.entries.iter().filter(|entry| entry.is(Flag::Create)) {
                self.bases.put(entry.path.clone(), None);
                // Should the path come to be shared, the file must not pass for a stranger's.
                if !former.contains(&entry.path) && workspace.has(&entry.path) {
                    self.bases.mark_former(entry.path.clone());
                }
            }
        }
        let is_tracked = |path: &ManifestPath| manifest.entries.get(path.as_str()).is_some();
        let has_base = |path: &ManifestPath| self.bases.get(path.as_str()).is_some();
        let memory = &mut self.memory;
        memory.held.retain(|path, _| !is_tracked(path) && workspace.has(path));
        memory
            .returned
            .retain(|path, _| !(is_tracked(path) && has_base(path)) && workspace.has(path));
        memory.kept_out.retain(|path| !is_tracked(path) && workspace.has(path));
        memory.missing.retain(|path| has_base(path) && !workspace.has(path));
        memory.spared.retain(|path| is_tracked(path) || has_base(path));
    }
}
