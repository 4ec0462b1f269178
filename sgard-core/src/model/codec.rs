//! The primitives of the binary formats. Each value has exactly one encoding, and the reader
//! refuses any other, so that equal data always has an equal hash.

use super::{
    error::{Error, Result},
    ids::Hash,
    time::Timestamp,
};

/// Appends values in their one encoding. Numbers are LEB128: seven bits a byte, lowest first.
pub(crate) trait Put {
    fn put_number(&mut self, number: u64);
    fn put_signed(&mut self, number: i64);
    fn put_bytes(&mut self, bytes: &[u8]);
    fn put_time(&mut self, time: Timestamp);

    fn put_count(&mut self, count: usize) {
        self.put_number(count as u64);
    }

    fn put_text(&mut self, text: &str) {
        self.put_bytes(text.as_bytes());
    }
}

impl Put for Vec<u8> {
    fn put_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.push(number as u8);
    }

    fn put_signed(&mut self, number: i64) {
        // Zigzag: the sign goes in the lowest bit, so that small negative numbers stay short.
        self.put_number(((number << 1) ^ (number >> 63)) as u64);
    }

    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.extend_from_slice(bytes);
    }

    fn put_time(&mut self, time: Timestamp) {
        let (seconds, nanos) = time.to_unix();
        self.extend_from_slice(&seconds.to_le_bytes());
        self.extend_from_slice(&nanos.to_le_bytes());
    }
}

#[cold]
pub(crate) fn malformed(why: &str) -> Error {
    Error::damaged(format!("malformed data: {why}"))
}

/// Reads what `Put` wrote, from the front of a slice.
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// Starts after the line `sgard FORMAT 1`, with which each binary format opens.
    pub(crate) fn open(bytes: &'a [u8], format: &str) -> Result<Self> {
        let rest = bytes.strip_prefix(format!("sgard {format} ").as_bytes());
        match rest {
            Some([b'1', b'\n', body @ ..]) => Ok(Self(body)),
            Some([b'1'..=b'9', b'0'..=b'9' | b'\n', ..]) => {
                Err(Error::too_new(format!("the {format} is in a later format")))
            }
            _ => Err(malformed(&format!("not a {format}"))),
        }
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(malformed("bytes after the end")) }
    }

    #[inline]
    pub(crate) fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(|| malformed("cut short"))
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk().ok_or_else(|| malformed("cut short"))?;
        self.0 = rest;
        Ok(*first)
    }

    #[inline]
    pub(crate) fn byte(&mut self) -> Result<u8> {
        self.array().map(|[byte]| byte)
    }

    pub(crate) fn flag(&mut self) -> Result<bool> {
        match self.byte()? {
            byte @ (0 | 1) => Ok(byte == 1),
            _ => Err(malformed("a flag is neither 0 nor 1")),
        }
    }

    #[inline]
    pub(crate) fn hash(&mut self) -> Result<Hash> {
        self.array()
    }

    #[inline]
    pub(crate) fn number(&mut self) -> Result<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            let is_padding = shift > 0 && byte == 0;
            let overflows = shift == 63 && byte > 1;
            if is_padding || overflows {
                break;
            }
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(malformed("a number is not in its shortest form"))
    }

    pub(crate) fn signed(&mut self) -> Result<i64> {
        self.number().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// A count of things that follow. Each takes a byte at least, which bounds the count.
    #[inline]
    pub(crate) fn count(&mut self) -> Result<usize> {
        match self.number()? {
            count if count <= self.0.len() as u64 => Ok(count as usize),
            _ => Err(malformed("cut short")),
        }
    }

    #[inline]
    pub(crate) fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        self.take(length)
    }

    #[inline]
    pub(crate) fn text(&mut self) -> Result<&'a str> {
        std::str::from_utf8(self.bytes()?).map_err(|_| malformed("text is not UTF-8"))
    }

    #[inline]
    pub(crate) fn time(&mut self) -> Result<Timestamp> {
        Timestamp::from_unix(i64::from_le_bytes(self.array()?), u32::from_le_bytes(self.array()?))
    }
}
