//! `next`, by symbols or by whole characters.

use std::cmp::Reverse;

use era::input::Pattern;
use era::query::{self, Follower, NextOptions};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::failure::{Failure, Result};
use crate::index::{Index, Query};
use crate::job::Job;
use crate::keywords::Keywords;
use crate::symbols::{Spelling, Symbols};
use crate::value::{Value, row};

/// Gives each follower as its key, the id that may stand in for that, its count, and the length of
/// the context that was used.
#[pyfunction]
pub fn followers(
    py: Python,
    index: &Index,
    context: Symbols,
    keywords: &Bound<PyDict>,
) -> PyResult<Job> {
    let (options, spelling) = Keywords::read(keywords, |given| {
        let mut options = NextOptions::default();
        (options.top, options.longest) = (given.optional("top")?, given.flag("longest")?);
        Ok((options, Spelling::read(given)?))
    })?;
    Ok(index.run_here(py, move |mut query| {
        let context = query.patterns(vec![context], &Default::default())?.next();
        let (context, speller) =
            (context.transpose()?.unwrap_or_default(), query.speller(spelling)?);
        if spelling == Spelling::Text && query.index.is_utf8() && context.tokens.is_none() {
            return answer_in_characters(&query, &context.symbols, &options);
        }
        for Follower { length, symbol, count, .. } in find(&query, context, &options)? {
            query.answer(row![symbol.map(|it| speller.symbol(it)), symbol, count, length])?;
        }
        Ok(())
    }))
}

fn find(query: &Query, context: Pattern, options: &NextOptions) -> Result<Vec<Follower>> {
    let mut found = Vec::new();
    query::next(query.index, &query.budget, [Ok(context)], options, |_, follower| {
        found.push(follower);
        Ok(())
    })?;
    Ok(found)
}

fn is_continuation(byte: u8) -> bool {
    byte.leading_ones() == 1
}

/// A follower that only starts a character is itself followed, until the character is whole.
fn answer_in_characters(query: &Query, mut context: &[u8], options: &NextOptions) -> Result {
    if options.top == Some(0) {
        return Err(Failure::value("top must be at least 1"));
    } else if options.longest {
        let mut first_only = options.clone();
        first_only.top = Some(1);
        let used =
            find(query, context.to_vec().into(), &first_only)?.first().map_or(0, |it| it.length);
        let suffix = &context[context.len() - used as usize..];
        context = &suffix[suffix.iter().take_while(|&&byte| is_continuation(byte)).count()..];
    }
    let (mut whole, mut started) = (Vec::new(), vec![Vec::new()]);
    while let Some(start) = started.pop() {
        for follower in find(query, [context, &start].concat().into(), &NextOptions::default())? {
            let character = follower.symbol.map(|byte| [&start[..], &[byte as u8]].concat());
            match character {
                // Every byte follows the empty context, also one inside a character.
                Some(part) if context.is_empty() && is_continuation(part[0]) => {}
                Some(part) if part.len() < part[0].leading_ones() as usize => started.push(part),
                character => whole.push((Reverse(follower.count), character)),
            }
        }
    }
    whole.sort_unstable();
    whole.truncate(options.top.map_or(usize::MAX, |top| top as usize));
    whole.into_iter().try_for_each(|(Reverse(count), character)| {
        query.answer(row![character.map(Value::Text), Value::None, count, context.len() as u64])
    })
}
