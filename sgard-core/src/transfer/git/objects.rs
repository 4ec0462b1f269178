//! The git objects in the cache. Git reads those that are packed or large. They are written here,
//! byte for byte, so that no filter or attribute can touch them.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Cursor, Read, Write},
    path::{Path, PathBuf},
    process::{Child, ChildStdin, ChildStdout},
    sync::{Mutex, PoisonError},
};

use flate2::{Compression, read::ZlibDecoder, write::ZlibEncoder};
use sha1::Digest;

use super::program::Git;
use crate::{
    disk::{self, NewFile, PRIVATE_FILE, PRIVATE_FOLDER},
    git_format::{ObjectId, hasher, id_of},
    model::{Code, Error, IoContext, Result, limits},
};

/// New objects wait in this folder until the host has them. So a push that fails leaves nothing
/// here that its user might then want to take back.
pub(super) const OUTGOING: &str = "outgoing";

/// A larger object is streamed.
const SMALL_OBJECT: u64 = 1 << 20;

pub(super) struct Objects {
    git: Git,
    /// Started when first needed.
    reader: Mutex<Option<CatFile>>,
}

/// A running `git cat-file --batch`.
struct CatFile {
    process: Child,
    questions: ChildStdin,
    answers: BufReader<ChildStdout>,
}

pub(super) fn parse_id(digits: &[u8]) -> Option<ObjectId> {
    hex::decode(digits).ok()?.try_into().ok()
}

pub(super) fn unreadable(id: ObjectId) -> Error {
    let message = format!("git cannot read its object {}", hex::encode(id));
    Error::new(Code::Damaged, message, "run the command again, which fetches the branch anew")
}

impl CatFile {
    fn start(git: &Git) -> Result<Self> {
        let mut process = git.start_piped(&["cat-file", "--batch"])?;
        let pipes = process.stdin.take().zip(process.stdout.take());
        let no_pipes = || Error::new(Code::Internal, "git has no pipes", "report this as a bug");
        let (questions, answers) = pipes.ok_or_else(no_pipes)?;
        Ok(Self { process, questions, answers: BufReader::with_capacity(64 << 10, answers) })
    }

    /// Asks for an object, and reads the answer up to its body. Returns the body's size.
    fn ask(&mut self, id: ObjectId, kind: &str) -> Option<u64> {
        self.questions.write_all(format!("{}\n", hex::encode(id)).as_bytes()).ok()?;
        let mut line = String::new();
        self.answers.read_line(&mut line).ok()?;
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, found, size] if found == kind => size.parse().ok(),
            _ => None,
        }
    }

    /// Reads a body, and the line end that follows it.
    fn body(&mut self, size: u64) -> Option<Vec<u8>> {
        let mut bytes = vec![0; size as usize + 1];
        self.answers.read_exact(&mut bytes).ok()?;
        bytes.pop();
        Some(bytes)
    }
}

impl Read for CatFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.answers.read(buffer)
    }
}

impl Drop for CatFile {
    fn drop(&mut self) {
        // It only reads, and may have ended already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Objects {
    pub(super) fn new(git: Git) -> Self {
        Self { git, reader: Mutex::new(None) }
    }

    /// An object's size and body.
    pub(super) fn open(&self, id: ObjectId, kind: &str) -> Result<(u64, Box<dyn Read + Send>)> {
        if let Some(body) = self.read_loose(id, kind) {
            return Ok((body.len() as u64, Box::new(Cursor::new(body))));
        }
        let mut slot = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        let mut reader = slot.take().map_or_else(|| CatFile::start(&self.git), Ok)?;
        let size = reader.ask(id, kind).ok_or_else(|| unreadable(id))?;
        if size > SMALL_OBJECT {
            // The process goes with the stream, and the next object gets another.
            return Ok((size, Box::new(reader.take(size))));
        }
        let body = reader.body(size).ok_or_else(|| unreadable(id))?;
        *slot = Some(reader);
        Ok((size, Box::new(Cursor::new(body))))
    }

    /// What a small fetch brings is loose, and reading it here spares starting git.
    fn read_loose(&self, id: ObjectId, kind: &str) -> Option<Vec<u8>> {
        let name = hex::encode(id);
        let open = |folder: PathBuf| File::open(folder.join(&name[..2]).join(&name[2..])).ok();
        let file = open(self.git.repository().join("objects")).or_else(|| open(self.outgoing()))?;
        let mut bytes = Vec::new();
        ZlibDecoder::new(file).take(SMALL_OBJECT).read_to_end(&mut bytes).ok()?;
        let body = bytes.split_off(memchr::memchr(0, &bytes)? + 1);
        (id_of(kind, &body) == id).then_some(body)
    }

    /// Fails with `TooLarge` rather than hold more than `limit` bytes.
    pub(super) fn read(&self, id: ObjectId, kind: &str, limit: u64) -> Result<Vec<u8>> {
        let (size, mut reader) = self.open(id, kind)?;
        limits::check(&format!("bytes in a git {kind}"), size as usize, limit)?;
        let mut body = vec![0; size as usize];
        reader.read_exact(&mut body).map_err(|_| unreadable(id))?;
        Ok(body)
    }

    /// `None` if it has more than `limit` bytes.
    pub(super) fn blob_within(&self, id: ObjectId, limit: u64) -> Result<Option<Vec<u8>>> {
        match self.read(id, "blob", limit) {
            Err(error) if error.code() == Code::TooLarge => Ok(None),
            bytes => bytes.map(Some),
        }
    }

    pub(super) fn write(&self, kind: &str, body: &[u8]) -> Result<ObjectId> {
        let id = id_of(kind, body);
        self.write_loose(id, kind, body.len() as u64, &mut &*body)?;
        Ok(id)
    }

    /// Writes a blob that is too large to hold.
    pub(super) fn write_large(&self, content: &mut dyn Read) -> Result<ObjectId> {
        // An object starts with its size, so the content is read once for that.
        let path = self.outgoing().join(disk::random_name()?);
        let mut spool = NewFile::create(path.clone(), PRIVATE_FILE)?;
        let size = io::copy(content, &mut spool.file).doing("write", &path)?;
        let mut hasher = hasher("blob", size);
        disk::stream(&mut File::open(&path).doing("read", &path)?, &path, |bytes| {
            hasher.update(bytes);
            Ok(())
        })?;
        let id = hasher.finalize().into();
        self.write_loose(id, "blob", size, &mut File::open(&path).doing("read", &path)?)?;
        disk::remove_file(&path)?;
        Ok(id)
    }

    fn write_loose(&self, id: ObjectId, kind: &str, size: u64, body: &mut dyn Read) -> Result<()> {
        let name = hex::encode(id);
        let folder = self.outgoing().join(&name[..2]);
        let path = folder.join(&name[2..]);
        if path.exists() {
            return Ok(());
        }
        disk::make_folder(&folder, PRIVATE_FOLDER)?;
        let file = NewFile::create(path.clone(), PRIVATE_FILE)?.file;
        let mut encoder = ZlibEncoder::new(file, Compression::fast());
        write!(encoder, "{kind} {size}\0").doing("write", &path)?;
        io::copy(body, &mut encoder).doing("write", &path)?;
        encoder.finish().map(drop).doing("write", &path)
    }

    fn outgoing(&self) -> PathBuf {
        self.git.repository().join(OUTGOING)
    }

    /// Moves the new objects in among the others.
    pub(super) fn keep_outgoing(&self) -> Result<()> {
        let objects = self.git.repository().join("objects");
        for folder in disk::list(&self.outgoing())? {
            move_contents(&self.outgoing().join(&folder), &objects.join(&folder))?;
        }
        Ok(())
    }

    pub(super) fn drop_outgoing(&self) -> Result<()> {
        for name in disk::list(&self.outgoing())? {
            let path = self.outgoing().join(name);
            if path.is_dir() { disk::remove_own_folder(&path)? } else { disk::remove_file(&path)? }
        }
        Ok(())
    }

    /// Packs what the branch reaches, and deletes every other object.
    pub(super) fn compact(&self) -> Result<()> {
        for arguments in [&["repack", "-a", "-d", "-n", "-q"][..], &["prune", "--expire=now"]] {
            let ended = self.git.run(arguments)?;
            if !ended.is_success {
                let message = format!("git cannot tidy its objects: {:.500}", ended.output.trim());
                return Err(Error::new(Code::Damaged, message, "run the command again"));
            }
        }
        Ok(())
    }
}

fn move_contents(from: &Path, to: &Path) -> Result<()> {
    if !to.exists() {
        return disk::rename(from, to);
    }
    for name in disk::list(from)? {
        disk::rename(&from.join(&name), &to.join(&name))?;
    }
    disk::remove_empty_folder(from)
}
