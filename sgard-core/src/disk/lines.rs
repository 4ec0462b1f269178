//! A file that only grows, with one JSON record on each line. Each record starts on a line of its
//! own and is added in one write, so writers need no lock, and a torn one spoils no other.

use std::{fs::OpenOptions, path::PathBuf};

use serde::{Serialize, de::DeserializeOwned};

use super::{
    durable::read_or_create,
    files::{NewFile, read_if_present},
};
use crate::model::{Code, Error, IoContext, Reader, Result};

pub(crate) struct LineFile {
    path: PathBuf,
    /// The name in its first line, `sgard NAME 1`.
    format: &'static str,
    open: Option<NewFile>,
}

impl LineFile {
    pub(crate) fn at(path: PathBuf, format: &'static str) -> Self {
        Self { path, format, open: None }
    }

    pub(crate) fn exists(&self) -> bool {
        self.path.exists()
    }

    /// The records that can be read. An absent file has none.
    pub(crate) fn read<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        let bytes = read_if_present(&self.path, u64::MAX - 1)?.unwrap_or_default();
        // Only a later format is an error. A garbled first line is skipped like any other.
        if let Err(error) = Reader::open(&bytes, self.format)
            && error.code() == Code::Unsupported
        {
            return Err(error.about(self.path.display()));
        }
        let lines = bytes.split(|&byte| byte == b'\n');
        Ok(lines.filter_map(|line| serde_json::from_slice(line).ok()).collect())
    }

    /// Adds records, making the file if need be. They are durable only after `flush`.
    pub(crate) fn append(&mut self, records: &[impl Serialize]) -> Result<()> {
        let mut bytes = Vec::new();
        for record in records {
            bytes.push(b'\n');
            serde_json::to_writer(&mut bytes, record).map_err(|cause| {
                Error::new(Code::Internal, cause.to_string(), "report this as a bug")
            })?;
        }
        if !self.exists() {
            read_or_create(&self.path, || Ok(format!("sgard {} 1\n", self.format).into()))?;
        }
        if bytes.is_empty() {
            return Ok(());
        }
        let file = OpenOptions::new().append(true).open(&self.path).doing("write", &self.path)?;
        self.open.insert(NewFile { file, path: self.path.clone() }).write(&bytes)
    }

    /// Returns whether anything was added since the last time.
    pub(crate) fn flush(&mut self) -> Result<bool> {
        let Some(file) = self.open.take() else { return Ok(false) };
        file.sync()?;
        Ok(true)
    }
}
