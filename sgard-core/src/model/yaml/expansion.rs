//! Measures what a text's aliases expand to, without building it. A few kilobytes of aliases of
//! aliases can stand for gigabytes.

use std::{cell::Cell, fmt};

use serde::de::{
    self, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, VariantAccess,
};

use crate::model::{
    code::Code,
    error::{Error, Result},
};

/// What a value costs besides its text: about as much as it takes to write one out.
const VALUE_BYTES: usize = 2;
const ALWAYS_ALLOWED: usize = 256 << 10;
const MOST_GROWTH: usize = 16 << 20;

pub(super) fn check(text: &str) -> Result<()> {
    // An alias needs both an anchor (`&a`) and a reference to it (`*a`).
    if !text.contains('&') || !text.contains('*') {
        return Ok(());
    }
    let limit = ALWAYS_ALLOWED + text.len() + (3 * text.len()).min(MOST_GROWTH);
    let left = Cell::new(Some(limit));
    for document in serde_yaml::Deserializer::from_str(text) {
        let measured = Measure(&left).deserialize(document);
        if left.get().is_none() {
            return Err(Error::new(
                Code::TooLarge,
                format!("its YAML aliases expand to more than {limit} bytes"),
                "use fewer aliases",
            ));
        }
        measured.map_err(invalid)?;
    }
    Ok(())
}

/// Visits every value, and stops when the bytes that are left run out.
#[derive(Clone, Copy)]
struct Measure<'a>(&'a Cell<Option<usize>>);

impl Measure<'_> {
    fn spend<E: de::Error>(self, bytes: usize) -> Result<(), E> {
        let left = self.0.get().and_then(|left| left.checked_sub(bytes));
        self.0.set(left);
        if left.is_some() { Ok(()) } else { Err(E::custom("too large")) }
    }
}

impl<'de> DeserializeSeed<'de> for Measure<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        self.spend(VALUE_BYTES)?;
        from.deserialize_any(self)
    }
}

macro_rules! free_scalars {
    ($($visit:ident($($kind:ty)?)),*) => {
        $(fn $visit<E>(self $(, _: $kind)?) -> Result<(), E> { Ok(()) })*
    };
}

impl<'de> de::Visitor<'de> for Measure<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    free_scalars!(visit_unit(), visit_none(), visit_bool(bool));
    free_scalars!(visit_i64(i64), visit_u64(u64), visit_i128(i128), visit_u128(u128));

    /// A number may be read as text, and one with a fraction can be of any length.
    fn visit_f64<E: de::Error>(self, _: f64) -> Result<(), E> {
        self.spend(64)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.spend(text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<(), A::Error> {
        while fields.next_entry_seed(self, self)?.is_some() {}
        Ok(())
    }

    /// The parser presents a value with a tag as an enum.
    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        let ((), value) = tagged.variant_seed(self)?;
        value.newtype_variant_seed(self)
    }
}

pub(super) fn invalid(fault: serde_yaml::Error) -> Error {
    Error::invalid(fault.to_string(), "correct the YAML")
}
