use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, AsArray, ListBuilder, StringViewBuilder};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use foldhash::HashSet;
use regex::Regex;

use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::functions::support::scalar::{Batch, ScalarFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "tokenize",
    section: Section::Features,
    syntax: "tokenize(text [, options])",
    description: "A list of the text's words, in lower case. A word is a run of letters of any script, with their \
        combining marks, and of digits and underscores. `one_hot` and `hash_features` count the words of such a list. \
        NULL for NULL.",
    options: &[
        option(
            "stop_words",
            "",
            "words to leave out, in any letter case, as a list or with commas between them; `'english'` is a built-in list",
        ),
        option("min_length", "1", "a word of fewer characters is left out"),
    ],
    example: "SELECT tokenize('Cheap hotels in Köln: 2-for-1', {stop_words: 'english'}) AS words;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| bind_with_options(call, &[Kind::Text("text")], 1, Filter::parse),
    returns: || DataType::new_list(DataType::Utf8View, true),
    run,
};

/// Articles, pronouns, auxiliary verbs, prepositions, conjunctions, and the parts of their contractions.
/// Stored models apply this list, so it must never change.
const ENGLISH: &str = "a an the this that these those each any all both few more most other some such no own same \
    i me my myself we us our ours ourselves you your yours yourself yourselves he him his himself she her hers herself \
    it its itself they them their theirs themselves what which who whom whose when where why how here there \
    am is are was were be been being have has had having do does did doing can cannot could may might must shall \
    should will would about above after against at before below between by down during for from in into of off on \
    onto out over through to under until up upon with and as because but if nor or so than then while \
    again also just not now once only too very further s t d m ll re ve \
    aren couldn didn doesn don hadn hasn haven isn mustn shouldn wasn weren wouldn";

/// `\w` includes the marks and joiners. They cannot begin a word, since emoji have them too.
static WORD: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"[\p{Alphabetic}\p{Nd}\p{Pc}]\w*").expect("the pattern is valid"));

struct Filter {
    stop_words: HashSet<String>,
    min_length: usize,
}

impl Filter {
    fn parse(options: &Options) -> Result<Self> {
        let rule = "a list of text such as ['the', 'of'], or 'english'";
        let stop_words = options.read("stop_words", rule, |value| {
            let words = match value.as_text() {
                Some(language) if language.eq_ignore_ascii_case("english") => ENGLISH.to_owned(),
                Some(words) if words.is_empty() || words.contains(',') => words.replace(',', " "),
                // One word alone is likely to be another language's name.
                Some(_) => return None,
                None => value.as_texts()?.join(" "),
            };
            Some(words.to_lowercase().split_whitespace().map(str::to_owned).collect())
        })?;
        let min_length = options.or_default().integer("min_length", 0..=i64::MAX)? as usize;
        Ok(Self { stop_words: stop_words.unwrap_or_default(), min_length })
    }

    fn keeps(&self, word: &str) -> bool {
        word.chars().nth(self.min_length.saturating_sub(1)).is_some() && !self.stop_words.contains(word)
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let filter = Filter::parse(&batch.bound()?.options(&DOC)?)?;
    let texts = cast(&batch.argument(0)?, &DataType::Utf8View)?;
    let (mut lists, mut lower) =
        (ListBuilder::with_capacity(StringViewBuilder::new(), batch.rows), String::new());
    for text in texts.as_string_view() {
        let mut add = |word: &str| {
            if filter.keeps(word) {
                lists.values().append_value(word);
            }
        };
        match text {
            Some(text) if text.is_ascii() => {
                text.clone_into(&mut lower);
                lower.make_ascii_lowercase();
                lower.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_').for_each(add);
            }
            Some(text) => WORD.find_iter(&text.to_lowercase()).for_each(|word| add(word.as_str())),
            None => {}
        }
        lists.append(text.is_some());
    }
    Ok(Arc::new(lists.finish()))
}
