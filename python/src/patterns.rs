//! The patterns of a search, with a warning for each kind of likely mistake in them.

use era::input::{InputError, Pattern};
use era::query::{MistakeFinder, SearchOptions};

use crate::failure::Result;
use crate::index::Query;
use crate::symbols::Symbols;

impl<'a> Query<'a> {
    /// It may renew the budget, as [`Query::tokenizer`] does.
    pub fn patterns(
        &mut self,
        given: Vec<Symbols>,
        options: &SearchOptions,
    ) -> Result<impl Iterator<Item = std::result::Result<Pattern, InputError>> + use<'a>> {
        let (tokenizer, output) = (self.tokenizer_for(&given)?, self.output);
        let mut mistakes = MistakeFinder::new(self.index, tokenizer.clone(), options);
        let are_many = given.len() > 1;
        Ok(given.into_iter().enumerate().map(move |(number, symbols)| {
            let pattern = symbols.into_pattern(tokenizer.as_ref())?;
            match mistakes.check(&pattern) {
                // Python shows the same words from the same line only once, so a loop gets one warning.
                Some(words) if are_many => output.warn(&format!("patterns[{number}] {words}")),
                Some(words) => output.warn(&format!("the pattern {words}")),
                None => {}
            }
            Ok(pattern)
        }))
    }
}
