//! Keeps a template within bounds of memory, depth and time.
//!
//! MiniJinja's fuel pays for steps and for bytes as they are made. It does not see a list that
//! holds one large value many times, which is cheap to make and vast to print or compare, nor
//! nesting that overflows the stack. So the source is measured before it is parsed, and the
//! compiled template gets a check after each instruction that can make such a value.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use minijinja::{
    AutoEscape, Environment, Error, ErrorKind, Value,
    machinery::{self, Instruction, Instructions, Token},
    value::{ValueKind, ValueOrKwargs},
};

use crate::model::limits;

const MOST_TOKENS: usize = 500_000;
/// How deep an expression, or a chain of `elif`, may be. The parser and compiler recurse on both.
const DEEPEST_SYNTAX: usize = 1000;
const DEEPEST_VALUE: usize = 32;
/// What a value costs besides its text.
const VALUE_BYTES: usize = 8;
/// Fuel charges too little for comparing large values, so the time is limited too.
const MOST_TIME: Duration = Duration::from_secs(3);

/// The filters that do the checks. A template cannot call them, because of the hyphen.
const CHECK_VALUE: &str = "check-value";
const CHECK_FIELD: &str = "check-field";
/// Tells the engine not to cache the filter's lookup in one of the template's own slots.
const UNCACHED: u8 = !0;

/// The limit that a template exceeded. Unlike other errors' details, it never quotes a value.
#[derive(Debug)]
pub(super) struct LimitExceeded(pub(super) &'static str);

impl std::fmt::Display for LimitExceeded {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for LimitExceeded {}

fn exceeded(limit: &'static str) -> Error {
    Error::from(ErrorKind::InvalidOperation).with_source(LimitExceeded(limit))
}

/// One open bracket of an expression, or the tag itself.
#[derive(Default)]
struct Level {
    /// At least the depth of the item that is being read.
    current: usize,
    /// The same for the deepest item before it.
    deepest: usize,
}

/// Refuses a source that the parser could not get through. A syntax error is left for it to name.
pub(super) fn check_source(environment: &Environment, source: &str) -> Result<(), Error> {
    let tokens = machinery::tokenize(source, false, environment.syntax().clone());
    let mut outer = Vec::new();
    let mut level = Level::default();
    let mut branches = 0;
    for (count, (token, _)) in tokens.map_while(Result::ok).enumerate() {
        match token {
            Token::VariableStart | Token::BlockStart => level = Level::default(),
            Token::Ident("elif") => branches += 1,
            Token::Comma => level.deepest = level.deepest.max(std::mem::take(&mut level.current)),
            Token::BracketOpen | Token::ParenOpen | Token::BraceOpen => {
                outer.push(std::mem::take(&mut level));
            }
            Token::BracketClose | Token::ParenClose | Token::BraceClose => {
                let inner = level.deepest.max(level.current);
                level = outer.pop().unwrap_or_default();
                level.current = level.current.max(inner) + 1;
            }
            _ => level.current += 1,
        }
        if count > MOST_TOKENS {
            return Err(exceeded("it is too long"));
        }
        if level.current.max(branches).max(outer.len()) > DEEPEST_SYNTAX {
            return Err(exceeded("an expression or a chain of elif in it is too long"));
        }
    }
    Ok(())
}

/// Renders a source under all the bounds.
pub(super) fn render(
    mut environment: Environment<'static>,
    source: &str,
    values: Value,
) -> Result<String, Error> {
    check_source(&environment, source)?;
    add_checks(&mut environment);
    let template = environment.template_from_str(source)?;
    let compiled = machinery::get_compiled_template(&template);
    let main = with_checks(&compiled.instructions);
    let blocks: BTreeMap<&str, Instructions> =
        compiled.blocks.iter().map(|(name, block)| (*name, with_checks(block))).collect();
    let mut output = String::new();
    let mut writer = machinery::make_string_output(&mut output);
    let ended =
        machinery::eval(&environment, &main, values, &blocks, &mut writer, AutoEscape::None)
            .map(drop);
    if output.len() as u64 > limits::TEXT_BYTES {
        return Err(exceeded("its output is too large"));
    }
    ended?;
    Ok(output)
}

fn add_checks(environment: &mut Environment<'static>) {
    let start = Instant::now();
    environment.add_filter(CHECK_VALUE, move |value: &Value| {
        if start.elapsed() > MOST_TIME {
            return Err(exceeded("it takes too long"));
        }
        // A namespace's fields were checked as they were set.
        if is_namespace(value) { Ok(()) } else { weigh(value).map(drop) }
    });
    // Namespaces change after they are made, so all their fields share one allowance.
    let fields = Mutex::new(HashMap::<String, usize>::new());
    environment.add_filter(CHECK_FIELD, move |value: &Value, name: String| {
        let mut fields = fields.lock().unwrap_or_else(PoisonError::into_inner);
        let heaviest = fields.entry(name).or_default();
        *heaviest = weigh(value)?.max(*heaviest);
        check_weight(fields.values().sum())
    });
    environment.add_function("namespace", |given: Option<ValueOrKwargs>| {
        if let Some(fields) = given.as_deref() {
            weigh(fields)?;
        }
        minijinja::functions::namespace(given)
    });
    // `debug()` would print every variable at once, past all these checks.
    environment.remove_global("debug");
}

fn is_namespace(value: &Value) -> bool {
    value.as_object().is_some_and(|object| object.type_name().ends_with("Namespace"))
}

fn check_weight(bytes: usize) -> Result<(), Error> {
    if bytes as u64 > limits::TEXT_BYTES {
        Err(exceeded("a value in it is too large"))
    } else {
        Ok(())
    }
}

/// About how many bytes a value is when it is written out.
fn weigh(value: &Value) -> Result<usize, Error> {
    let mut total = 0;
    add_weight(value, 0, &mut total)?;
    Ok(total)
}

fn add_weight(value: &Value, depth: usize, total: &mut usize) -> Result<(), Error> {
    *total += VALUE_BYTES + value.as_bytes().map_or(0, <[u8]>::len);
    check_weight(*total)?;
    if depth > DEEPEST_VALUE {
        return Err(exceeded("a value in it is nested too deeply"));
    }
    if is_namespace(value) {
        return Err(exceeded("it puts a namespace inside another value"));
    }
    let Some(items) = value.as_object().and_then(|object| object.try_iter()) else { return Ok(()) };
    for item in items {
        add_weight(&item, depth + 1, total)?;
        if value.kind() == ValueKind::Map {
            add_weight(&value.get_item(&item)?, depth + 1, total)?;
        }
    }
    Ok(())
}

/// The instruction together with its check, if it needs one.
fn checked<'s>(instruction: &Instruction<'s>) -> Option<Vec<Instruction<'s>>> {
    use Instruction::*;
    let original = instruction.clone();
    match instruction {
        // The namespace is on top of the stack, and the value beneath it.
        SetAttr(name) => Some(vec![
            Swap,
            DupTop,
            LoadConst(Value::from(name.to_string())),
            ApplyFilter(CHECK_FIELD, Some(2), UNCACHED),
            DiscardTop,
            Swap,
            original,
        ]),
        BuildList(_) | BuildTuple(_) | BuildMap(_) | Add | Mul | Slice => {
            Some(then_check(original))
        }
        ApplyFilter(..) | CallFunction(..) | CallMethod(..) | CallObject(_) => {
            Some(then_check(original))
        }
        // These gather a macro's arguments.
        Lookup("kwargs" | "varargs") => Some(then_check(original)),
        // These make nothing large, but may take long.
        Eq | Ne | Gt | Gte | Lt | Lte | In | CompareAndPreserve(_) | PerformTest(..) | GetItem => {
            Some(then_check(original))
        }
        _ => None,
    }
}

fn then_check(original: Instruction) -> Vec<Instruction> {
    let check = Instruction::ApplyFilter(CHECK_VALUE, Some(1), UNCACHED);
    vec![original, Instruction::DupTop, check, Instruction::DiscardTop]
}

/// An instruction that needs a check becomes a jump to the end, where it runs with its check and
/// jumps back. That way no other instruction moves, and the template's own jumps stay right.
fn with_checks<'s>(original: &Instructions<'s>) -> Instructions<'s> {
    let listed: Vec<&Instruction> = (0..).map_while(|at| original.get(at)).collect();
    let mut result = Instructions::new(original.name(), original.source());
    let mut add = |instruction, like: u32| match original.get_span(like) {
        Some(span) => result.add_with_span(instruction, span),
        None => result.add_with_line(instruction, original.get_line(like).unwrap_or(1) as u16),
    };
    let mut detours = Vec::new();
    let mut end = listed.len() as u32 + 1;
    for (at, instruction) in (0..).zip(listed) {
        let Some(mut detour) = checked(instruction) else {
            add(instruction.clone(), at);
            continue;
        };
        add(Instruction::Jump(end), at);
        detour.push(Instruction::Jump(at + 1));
        end += detour.len() as u32;
        detours.push((at, detour));
    }
    // At the template's own end, jump over all the detours.
    add(Instruction::Jump(end), 0);
    for (at, detour) in detours {
        for instruction in detour {
            add(instruction, at);
        }
    }
    result
}
