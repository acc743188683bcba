//! Loads a `tokenizer.json`, after working out from its counts how much memory that takes.
//!
//! The crate's own loader holds the vocabulary as a tree of JSON values, twice. Here each part is
//! read straight into what the crate's builders take.

use std::path::Path;

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;
use serde_json::value::RawValue;
use tokenizers::models::bpe::{BPE, Vocab};
use tokenizers::models::unigram::Unigram;
use tokenizers::{AddedToken, ModelWrapper, NormalizerWrapper, PreTokenizerWrapper};

use super::cuts::SafeCuts;
use super::decoder::Decoder;
use super::model::{Model, guarded};
use crate::input::encoding::UTF8_MARK;
use crate::input::error::InputError;
use crate::resources::Size;

/// The pages of the crate's code and of its Unicode tables that get touched.
const CODE_BYTES: u64 = 3 << 19;
/// The steps around the model take so many times their JSON: as values, and as the crate's copies
/// and automata.
const STEPS_GROWTH: u64 = 12;
/// A short string takes at most this much on the heap, beyond its bytes in the file.
const STRING_OVERHEAD: u64 = 26;
/// An entry of a table between strings and ids, and one of the table of merges.
const VOCABULARY_ENTRY: u64 = size_of::<(String, u32)>() as u64;
const MERGE_ENTRY: u64 = size_of::<[u32; 4]>() as u64;
/// A node in a unigram model's trie has a hash table with at least four slots, unless it is a leaf.
const INNER_NODE_BYTES: u64 = 352;
const LEAF_BYTES: u64 = 96;
/// A guess for a vocabulary that is too large to be counted. XLM-R has fewer.
const NODES_PER_TOKEN: u64 = 4;
/// That trie is dropped by recursion, so a far longer token would overflow the stack.
const LONGEST_UNIGRAM: usize = 2048;
/// A guess for a file that is too large to be read. Merges need less, and a unigram model this.
const FILE_GROWTH: u64 = 40;

#[derive(Deserialize)]
struct TokenizerFile<'a> {
    version: Option<String>,
    #[serde(borrow)]
    model: &'a RawValue,
}

/// What comes before and after the model. Post-processors only add special tokens.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Steps {
    added_tokens: Vec<AddedToken>,
    normalizer: Value,
    pre_tokenizer: Value,
    decoder: Value,
}

/// The members of all kinds of model. Dropout is for training, and would make tokens random.
#[derive(Deserialize)]
struct ModelFile<'a> {
    #[serde(rename = "type")]
    kind: Option<String>,
    #[serde(borrow)]
    vocab: &'a RawValue,
    #[serde(borrow)]
    merges: Option<&'a RawValue>,
    unk_token: Option<String>,
    unk_id: Option<usize>,
    continuing_subword_prefix: Option<String>,
    end_of_word_suffix: Option<String>,
    fuse_unk: Option<bool>,
    byte_fallback: Option<bool>,
    ignore_merges: Option<bool>,
}

enum Refusal {
    Invalid(String),
    /// So many bytes are needed.
    Memory(u64),
}

impl From<String> for Refusal {
    fn from(problem: String) -> Self {
        Self::Invalid(problem)
    }
}

impl From<serde_json::Error> for Refusal {
    fn from(error: serde_json::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

struct LoadBudget {
    memory: u64,
    kept_free: u64,
    resident: u64,
}

impl LoadBudget {
    /// For `resident` bytes more, and `passing` ones that are freed once all is loaded.
    fn check(&self, resident: u64, passing: u64) -> Result<(), Refusal> {
        let needed = self.resident + resident + passing.max(self.kept_free);
        if needed > self.memory { Err(Refusal::Memory(needed)) } else { Ok(()) }
    }

    fn take(&mut self, resident: u64, passing: u64) -> Result<(), Refusal> {
        self.check(resident, passing).map(|()| self.resident += resident)
    }
}

/// Takes at most `memory` bytes, and leaves `kept_free` of those unused at the end.
pub(super) fn load(
    json: &[u8],
    path: &Path,
    memory: u64,
    kept_free: u64,
) -> Result<(Model, SafeCuts), InputError> {
    let json = json.strip_prefix(UTF8_MARK).unwrap_or(json);
    let budget = LoadBudget { memory, kept_free, resident: CODE_BYTES };
    load_within(json, budget).map_err(|refusal| match refusal {
        Refusal::Invalid(problem) => InputError::Tokenizer {
            path: path.to_owned(),
            problem: format!(
                "this is not a tokenizer ({problem}); give the tokenizer.json of a Hugging Face \
                 model, which save_pretrained writes"
            ),
        },
        Refusal::Memory(needed) => too_large(path, needed, memory),
    })
}

/// For a file of so many `bytes`.
pub(super) fn too_large_to_read(path: &Path, bytes: u64, memory: u64) -> InputError {
    too_large(path, bytes.saturating_mul(FILE_GROWTH), memory)
}

fn too_large(path: &Path, needed: u64, memory: u64) -> InputError {
    // Other buffers grow with the budget too, by at most an eighth of it.
    let more = (needed.saturating_sub(memory).saturating_add(needed / 4) >> 20) + 1;
    let problem = format!(
        "this tokenizer needs about {}, which does not fit; raise --memory by {} or more",
        Size(needed),
        Size::mib(more)
    );
    InputError::Tokenizer { path: path.to_owned(), problem }
}

fn load_within(json: &[u8], mut budget: LoadBudget) -> Result<(Model, SafeCuts), Refusal> {
    let file: TokenizerFile = serde_json::from_slice(json)?;
    if let Some(version) = file.version.filter(|version| version != "1.0") {
        return Err(format!("it has version {version}, and only 1.0 is read").into());
    }
    budget.resident += (json.len() - file.model.get().len()) as u64 * STEPS_GROWTH;
    let mut pipeline = tokenizers::Tokenizer::new(load_model(file.model.get(), &mut budget)?);
    let Steps { added_tokens, normalizer, pre_tokenizer, decoder } = serde_json::from_slice(json)?;
    guarded(|| {
        pipeline.with_normalizer(parse_step::<NormalizerWrapper>(&normalizer)?)?;
        pipeline.with_pre_tokenizer(parse_step::<PreTokenizerWrapper>(&pre_tokenizer)?);
        pipeline.add_tokens(added_tokens.iter().cloned())
    })?;
    let decoder = Decoder::new(&in_order(&decoder, "decoders"))?;
    let model = Model { pipeline, decoder, resident_bytes: budget.resident };
    let (normalizers, pre_tokenizers) =
        (in_order(&normalizer, "normalizers"), in_order(&pre_tokenizer, "pretokenizers"));
    Ok((model, SafeCuts::of(&normalizers, &pre_tokenizers, &added_tokens)))
}

fn parse_step<T: DeserializeOwned>(step: &Value) -> serde_json::Result<Option<T>> {
    serde_json::from_str(&step.to_string())
}

/// The steps of a `step` that may be a sequence, which lists them under `key`.
fn in_order<'a>(step: &'a Value, key: &str) -> Vec<&'a Value> {
    match step[key].as_array() {
        Some(steps) => steps.iter().flat_map(|step| in_order(step, key)).collect(),
        None => Vec::from_iter(Some(step).filter(|step| !step.is_null())),
    }
}

fn load_model(json: &str, budget: &mut LoadBudget) -> Result<ModelWrapper, Refusal> {
    let file: ModelFile = serde_json::from_str(json)?;
    let vocabulary = file.vocab.get();
    // Old files do not name the kind.
    let kind = file.kind.as_deref().unwrap_or(match () {
        _ if file.merges.is_some() => "BPE",
        _ if vocabulary.starts_with('[') => "Unigram",
        _ if file.continuing_subword_prefix.is_some() => "WordPiece",
        _ => "WordLevel",
    });
    // Each entry of an object has a colon.
    let tables =
        two_tables_bytes(memchr::memchr_iter(b':', vocabulary.as_bytes()).count(), vocabulary);
    Ok(match kind {
        "BPE" => load_merges(&file, tables, budget)?.into(),
        "Unigram" => load_unigram(&file, budget)?.into(),
        "WordPiece" => {
            budget.take(tables, tables / 2)?;
            ModelWrapper::WordPiece(serde_json::from_str(json)?)
        }
        "WordLevel" => {
            budget.take(tables, tables / 2)?;
            ModelWrapper::WordLevel(serde_json::from_str(json)?)
        }
        other => return Err(format!("the model {other:?} is unknown").into()),
    })
}

/// A hash table is at most seven eighths full, and has a byte beside each slot.
fn table_bytes(entries: usize, entry_bytes: u64) -> u64 {
    (entries as u64 * 8 / 7 + 1).next_power_of_two() * (entry_bytes + 1)
}

/// A model maps its `tokens` to ids, and ids to copies of them.
fn two_tables_bytes(tokens: usize, json: &str) -> u64 {
    2 * (table_bytes(tokens, VOCABULARY_ENTRY)
        + tokens as u64 * STRING_OVERHEAD
        + json.len() as u64)
}

fn count_elements(array: &str) -> serde_json::Result<usize> {
    serde_json::from_str::<Vec<IgnoredAny>>(array).map(|elements| elements.len())
}

/// Two tokens, as a pair or with a space between them.
#[derive(Deserialize)]
#[serde(untagged)]
enum Merge {
    Line(String),
    Pair(String, String),
}

fn load_merges(file: &ModelFile, tables: u64, budget: &mut LoadBudget) -> Result<BPE, Refusal> {
    let merges = file.merges.ok_or_else(|| "the model has no merges".to_owned())?.get();
    let count = count_elements(merges)?;
    let (table, pair) = (table_bytes(count, MERGE_ENTRY), size_of::<Merge>() as u64);
    // The table is there at half its size too, while it grows.
    let passing = table / 2 + count as u64 * (pair + 2 * STRING_OVERHEAD) + merges.len() as u64;
    budget.take(tables + table, passing)?;
    let vocabulary: Vocab = serde_json::from_str(file.vocab.get())?;
    let pairs = serde_json::from_str::<Vec<Merge>>(merges)?.into_iter().filter_map(|merge| {
        Some(match merge {
            Merge::Pair(left, right) => Ok((left, right)),
            Merge::Line(line) if line.starts_with("#version") => return None,
            Merge::Line(line) => match line.split_once(' ') {
                Some((left, right)) => Ok((left.to_owned(), right.to_owned())),
                None => Err(format!("the merge {line:?} is not two tokens")),
            },
        })
    });
    let mut builder = BPE::builder()
        .vocab_and_merges(vocabulary, pairs.collect::<Result<_, _>>()?)
        // Whole segments are cached instead, within the budget.
        .cache_capacity(0)
        .fuse_unk(file.fuse_unk == Some(true))
        .byte_fallback(file.byte_fallback == Some(true))
        .ignore_merges(file.ignore_merges == Some(true));
    if let Some(token) = &file.unk_token {
        builder = builder.unk_token(token.clone());
    }
    if let Some(prefix) = &file.continuing_subword_prefix {
        builder = builder.continuing_subword_prefix(prefix.clone());
    }
    if let Some(suffix) = &file.end_of_word_suffix {
        builder = builder.end_of_word_suffix(suffix.clone());
    }
    Ok(guarded(|| builder.build())?)
}

fn load_unigram(file: &ModelFile, budget: &mut LoadBudget) -> Result<Unigram, Refusal> {
    let (json, count) = (file.vocab.get(), count_elements(file.vocab.get())?);
    let tables = two_tables_bytes(count, json);
    if budget.check(tables, 0).is_err() {
        budget.check(tables + count as u64 * NODES_PER_TOKEN * INNER_NODE_BYTES, 0)?;
    }
    let vocabulary: Vec<(String, f64)> = serde_json::from_str(json)?;
    if vocabulary.iter().any(|(token, _)| token.len() > LONGEST_UNIGRAM) {
        return Err(format!("a token has more than {LONGEST_UNIGRAM} bytes").into());
    }
    budget.take(tables + trie_bytes(&vocabulary), 0)?;
    let byte_fallback = file.byte_fallback == Some(true);
    let mut model = guarded(|| Unigram::from(vocabulary, file.unk_id, byte_fallback))?;
    model.resize_cache(0);
    Ok(model)
}

fn trie_bytes(vocabulary: &[(String, f64)]) -> u64 {
    let mut tokens = Vec::from_iter(vocabulary.iter().map(|(token, _)| token.as_bytes()));
    tokens.sort_unstable();
    let (mut previous, mut nodes, mut leaves) = (&[][..], 1, 1);
    for token in tokens {
        let shared = token.iter().zip(previous).take_while(|(a, b)| a == b).count();
        nodes += (token.len() - shared) as u64;
        leaves += u64::from(shared < previous.len());
        previous = token;
    }
    (nodes - leaves) * INNER_NODE_BYTES + leaves * LEAF_BYTES
}
