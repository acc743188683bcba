//! Indexes of tokens beside infini-gram and tokengrams: builds, cold counts and exact next tokens.
//!
//! It fails unless the answers are infini-gram's, the suffix array is libsais's, and `--tokenizer`
//! gives the tokens that Python does. `tools/token_rivals.py` says what to install.

mod common;

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use clap::Parser;
use common::data::tool;
use common::documents::{ENTRY_BYTES, FILE_START, text_of, write_documents};
use common::oracle::holds;
use common::process::{Build, Cost, ERA, measure};
use common::{Result, Setup, median, mib, table};
use era::index::Index;
use era::input::Pattern;
use era::query::{self, Budget, NextOptions};
use era::resources::Size;
use libsais::{SuffixArrayConstruction, ThreadCount};
use serde::Deserialize;
use serde_json::json;

/// The rows are named `english.txt gpt2`, `english.txt xlm-roberta` and `kernel.txt gpt2`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
}

struct Corpus {
    text: &'static str,
    /// So much of its end is taken. On the kernel's tables of registers, which lie before that, the
    /// rivals' comparisons of long repeats take too long to wait for.
    bytes: usize,
    tokenizer: &'static str,
    model: &'static str,
    /// The bytes of a token.
    width: usize,
    /// Of our build from ids, and of the one that holds the tokenizer too.
    memory: [&'static str; 2],
}

const GPT2: &str = "openai-community/gpt2";
const CORPORA: [Corpus; 3] = [
    Corpus {
        text: "english.txt",
        bytes: usize::MAX,
        tokenizer: "gpt2",
        model: GPT2,
        width: 2,
        memory: ["32M", "32M"],
    },
    Corpus {
        text: "english.txt",
        bytes: usize::MAX,
        tokenizer: "xlm-roberta",
        model: "FacebookAI/xlm-roberta-base",
        width: 4,
        memory: ["32M", "1G"],
    },
    Corpus {
        text: "kernel.txt",
        bytes: 480_000_000,
        tokenizer: "gpt2",
        model: GPT2,
        width: 2,
        memory: ["128M", "128M"],
    },
];
/// Contexts whose answers are compared.
const CONTEXTS: usize = 300;
/// Patterns that are counted with a cold cache.
const COLD_PATTERNS: usize = 40;
/// The most frequent tokens, whose next tokens are timed.
const FREQUENT: usize = 10;

type Followers = Vec<(Option<u32>, u64)>;

#[derive(Debug, PartialEq, Deserialize)]
struct Answer {
    count: u64,
    next: Followers,
    longest: u64,
    longest_next: Followers,
}

/// Seconds for each query, on an index that has just been opened. One that aborts is left out.
#[derive(Default, Deserialize)]
struct Times {
    cold_count: Vec<f64>,
    first_next: Vec<f64>,
    repeated_next: Vec<f64>,
}

struct Run<'a> {
    corpus: &'a Corpus,
    /// It has the tokens, and is kept, since Python takes minutes to make them.
    folder: PathBuf,
    index: PathBuf,
    /// The documents, each after a separator.
    tokens: Vec<u32>,
}

impl<'a> Run<'a> {
    fn new(setup: &Setup, corpus: &'a Corpus, workspace: &Path) -> Result<Self> {
        let folder = setup.data.join(format!("{}.{}", corpus.text, corpus.tokenizer));
        let mut run = Self { corpus, folder, index: workspace.join("index"), tokens: Vec::new() };
        if !run.folder.join("tokenized.0").exists() {
            fs::create_dir_all(&run.folder)?;
            let text = text_of(setup, corpus.text)?;
            let (border, least) =
                if corpus.text == "kernel.txt" { (FILE_START, 1) } else { ("\n\n", ENTRY_BYTES) };
            let text = &text[text.ceil_char_boundary(text.len().saturating_sub(corpus.bytes))..];
            write_documents(&run.folder.join("documents.jsonl"), text, border, least)?;
            run.python("tokenize", &[corpus.model])?;
        }
        let token = |bytes: &[u8]| bytes.iter().rfold(0, |id, &byte| id << 8 | u32::from(byte));
        run.tokens =
            fs::read(run.folder.join("tokenized.0"))?.chunks(corpus.width).map(token).collect();
        Ok(run)
    }

    fn separator(&self) -> u32 {
        self.tokens[0]
    }

    fn python(&self, command: &str, more: &[&str]) -> Result<Cost> {
        let mut python = tool("token_rivals.py");
        measure(python.arg(command).arg(&self.folder).arg(self.corpus.width.to_string()).args(more))
    }

    fn read<T: serde::de::DeserializeOwned>(&self, name: &str) -> Result<T> {
        Ok(serde_json::from_slice(&fs::read(self.folder.join(name))?)?)
    }

    /// Each with the file of its suffix array. tokengrams has no id for a separator of 32 bits.
    fn rivals(&self) -> &[[&str; 2]] {
        &[["infini-gram", "table.0"], ["tokengrams", "tokengrams"]]
            [..if self.corpus.width == 2 { 2 } else { 1 }]
    }

    /// The rows of the builds, which ran in turn.
    fn build(&self, runs: usize) -> Result<Vec<String>> {
        let (Corpus { width, memory, .. }, input) = (self.corpus, self.folder.join("tokenized.0"));
        let flags = format!(
            "--format u{} --separator {} --memory {} --direct on",
            8 * width,
            self.separator(),
            memory[0]
        );
        let mut costs = vec![Vec::new(); 1 + self.rivals().len()];
        for _ in 0..runs {
            costs[0].push(Build::run(&input, &self.index, &flags)?.cost);
            for ([rival, _], costs) in self.rivals().iter().zip(&mut costs[1..]) {
                costs.push(self.python("build", &[rival])?);
            }
        }
        let row = |name: &str, cost: Cost, bytes: u64| {
            let per_token = bytes as f64 / self.tokens.len() as f64;
            format!("{name} | {:.1} s | {} | {per_token:.1}", cost.seconds, mib(cost.peak_bytes))
        };
        let name = format!("`era --memory {}`", memory[0]);
        let mut rows =
            vec![row(&name, Cost::median(&costs[0]), Index::open(&self.index)?.bytes_on_disk())];
        for ([rival, file], costs) in self.rivals().iter().zip(&costs[1..]) {
            let bytes = input.metadata()?.len() + self.folder.join(file).metadata()?.len();
            rows.push(row(rival, Cost::median(costs), bytes));
        }

        let (other, tokenizer) =
            (self.index.with_extension("text"), self.folder.join("tokenizer.json"));
        let flags =
            format!("--tokenizer {} --memory {} --direct on", tokenizer.display(), memory[1]);
        let from_text = Build::run(&self.folder.join("documents.jsonl"), &other, &flags)?;
        for name in ["text", "vocabulary"] {
            assert!(
                holds(&other.join(name), &fs::read(self.index.join(name))?)?,
                "the tokens differ"
            );
        }
        let name = format!("`era --tokenizer --memory {}`", memory[1]);
        rows.push(row(&name, from_text.cost, from_text.stat("index_bytes") as u64));
        fs::remove_dir_all(other)?;
        Ok(rows)
    }

    /// libsais gets a number of its own for each terminator, below all tokens.
    fn check_suffix_array(&self) -> Result<()> {
        let (separator, mut ended) = (self.separator(), 0..);
        let documents = self.tokens.iter().filter(|&&token| token == separator).count() as i32;
        let number = |&token: &u32| {
            if token == separator { ended.next().unwrap_or(0) } else { documents + token as i32 }
        };
        let mut text: Vec<i32> = self.tokens[1..].iter().chain([&separator]).map(number).collect();
        let sorter = SuffixArrayConstruction::for_text_mut(&mut text).in_owned_buffer32();
        let expected = sorter.multi_threaded(ThreadCount::fixed(2)).run()?.into_vec();
        let file = self.index.with_extension("array");
        measure(
            Command::new(ERA)
                .arg("export")
                .arg(&self.index)
                .args(["sa", "--width", "4", "-o"])
                .arg(&file),
        )?;
        assert!(
            holds(&file, bytemuck::cast_slice(&expected))?,
            "the suffix array is not libsais's"
        );
        Ok(fs::remove_file(file)?)
    }

    /// Stretches of documents, some at their ends. A third have one token replaced by another.
    fn excerpts(&self, count: usize) -> Vec<Vec<u32>> {
        let (mut random, separator) = (fastrand::Rng::with_seed(count as u64), self.separator());
        let excerpts = std::iter::repeat_with(|| {
            let (mut end, len) = (random.usize(1..self.tokens.len()), 1 << random.u32(..8));
            if random.u8(..10) == 0 {
                end += self.tokens[end..].iter().take_while(|&&token| token != separator).count();
            }
            let mut excerpt = self.tokens[end.saturating_sub(len)..end].to_vec();
            let (place, other) = (random.usize(..excerpt.len()), random.usize(..self.tokens.len()));
            if random.u8(..3) == 0 {
                excerpt[place] = self.tokens[other];
            }
            excerpt
        });
        excerpts.filter(|excerpt| !excerpt.contains(&separator)).take(count).collect()
    }

    fn check_answers(&self) -> Result<()> {
        let (index, contexts) = (Index::open(&self.index)?, self.excerpts(CONTEXTS));
        fs::write(self.folder.join("contexts.json"), json!(contexts).to_string())?;
        self.python("answer", &[])?;
        let answers: Vec<Answer> = self.read("answers.json")?;
        assert_eq!(answers.len(), contexts.len());
        for (context, mut theirs) in contexts.iter().zip(answers) {
            for followers in [&mut theirs.next, &mut theirs.longest_next] {
                followers.sort_by_key(|&(token, count)| (!count, token));
            }
            let ((_, next), (longest, longest_next)) =
                (next(&index, context, false)?, next(&index, context, true)?);
            let ours = Answer { count: index.count_tokens(context)?, next, longest, longest_next };
            assert!(ours == theirs, "infini-gram answers otherwise for {context:?}");
        }
        Ok(())
    }

    /// The rows of the queries.
    fn query(&self) -> Result<Vec<String>> {
        let mut counts = HashMap::<u32, u64>::new();
        self.tokens.iter().for_each(|&token| *counts.entry(token).or_default() += 1);
        counts.remove(&self.separator());
        let mut frequent = Vec::from_iter(counts.keys().copied());
        frequent.sort_by_key(|token| (!counts[token], *token));
        let (frequent, patterns) = (&frequent[..FREQUENT], self.excerpts(COLD_PATTERNS));

        let files =
            fs::read_dir(&self.index)?.map(|file| Ok(file?.path())).collect::<Result<Vec<_>>>()?;
        let (mut ours, mut reads, mut opening) = (Times::default(), Vec::new(), 0);
        for pattern in &patterns {
            for path in &files {
                rustix::fs::fadvise(File::open(path)?, 0, None, rustix::fs::Advice::DontNeed)?;
            }
            let index = Index::open(&self.index)?;
            opening = index.read_counts().reads;
            ours.cold_count.push(seconds(|| Ok(index.count_tokens(pattern)?))?);
            reads.push((index.read_counts().reads - opening) as f64);
        }
        for path in &files {
            std::io::copy(&mut File::open(path)?, &mut std::io::sink())?;
        }
        for &token in frequent {
            let index = Index::open(&self.index)?;
            ours.first_next.push(seconds(|| next(&index, &[token], false))?);
            ours.repeated_next.push(seconds(|| next(&index, &[token], false))?);
        }

        let row = |name: &str, reads: String, times: Times| {
            let answered = times.first_next.len();
            let [cold, first, repeated] = [times.cold_count, times.first_next, times.repeated_next]
                .map(|all| match all.len() {
                    0 => String::new(),
                    len => format!("{:.1} ms", 1000.0 * all.iter().sum::<f64>() / len as f64),
                });
            format!("{name} | {reads} | {cold} | {first} | {repeated} | {answered} of {FREQUENT}")
        };
        let most = reads.iter().copied().fold(0.0, f64::max);
        let mut rows = vec![row(
            "`era`",
            format!("{}, at most {most}; {opening} to open", median(reads)),
            ours,
        )];
        let timed = json!({"patterns": patterns, "frequent": frequent});
        fs::write(self.folder.join("timed.json"), timed.to_string())?;
        for [rival, file] in self.rivals() {
            self.python("time", &[rival])?;
            rows.push(row(rival, String::new(), self.read("times.json")?));
            fs::remove_file(self.folder.join(file))?;
        }
        Ok(rows)
    }
}

fn seconds<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let started = Instant::now();
    work().map(|_| started.elapsed().as_secs_f64())
}

/// The length that was used, and all that follows.
fn next(index: &Index, context: &[u32], longest: bool) -> Result<(u64, Followers)> {
    let (mut options, mut found) = (NextOptions::default(), (0, Followers::new()));
    options.longest = longest;
    let (contexts, budget) =
        ([Ok(Pattern::of_tokens(context.to_vec()))], Budget::new(Size::mib(256)));
    query::next(index, &budget, contexts, &options, |_, follower| {
        found.0 = follower.length;
        found.1.push((follower.symbol, follower.count));
        Ok(())
    })?;
    Ok(found)
}

fn main() -> Result<()> {
    let (Args { setup }, mut builds, mut queries) = (Args::parse(), Vec::new(), Vec::new());
    for corpus in CORPORA.iter().filter(|it| setup.wants(&format!("{} {}", it.text, it.tokenizer)))
    {
        let workspace = setup.workspace()?;
        let run = Run::new(&setup, corpus, workspace.path())?;
        let name = format!("{}, {}", corpus.text, corpus.tokenizer);
        let millions = run.tokens.len() as f64 / 1e6;
        builds.extend(
            run.build(setup.runs)?
                .iter()
                .map(|row| format!("| {name} | {millions:.0} M | {row} |")),
        );
        run.check_suffix_array()?;
        run.check_answers()?;
        queries.extend(run.query()?.iter().map(|row| format!("| {name} | {row} |")));
    }
    if !builds.is_empty() {
        table(&["corpus", "tokens", "builder", "time", "peak", "index, bytes a token"]);
        builds.iter().for_each(|row| println!("{row}"));
        table(&[
            "corpus",
            "index",
            "reads of a cold count",
            "its time",
            "`next`",
            "`next` again",
            "answered",
        ]);
        queries.iter().for_each(|row| println!("{row}"));
    }
    Ok(())
}
