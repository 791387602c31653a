//! A failed job's message, without what Ballista has wrapped it in.

use datafusion::arrow::error::ArrowError;

/// Ballista passes a task's error on as its `Debug` text, in which the message is the first string.
pub fn plain_message(text: &str) -> String {
    if text.contains("all executors were lost") {
        return "the cluster has lost all its workers; start one with `ctrsql worker`".to_owned();
    }
    if text.contains("ArrowError(DivideByZero") {
        return ArrowError::DivideByZero.to_string();
    }
    let mut message = text.to_owned();
    let is_wrapped = |text: &str| text.starts_with("Job failed") || text.contains("Error(");
    while let Some(inner) = is_wrapped(&message).then(|| first_string(&message)).flatten() {
        message = inner;
    }
    message
}

fn first_string(text: &str) -> Option<String> {
    let (mut characters, mut string) = (text.split_once('"')?.1.chars(), String::new());
    loop {
        string.push(match characters.next()? {
            '"' => return Some(string),
            '\\' => match characters.next()? {
                'n' => '\n',
                't' => '\t',
                'r' => '\r',
                '0' => '\0',
                'u' => {
                    let digits: String =
                        characters.by_ref().skip(1).take_while(|&character| character != '}').collect();
                    char::from_u32(u32::from_str_radix(&digits, 16).ok()?)?
                }
                other => other,
            },
            other => other,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::plain_message;

    #[test]
    fn a_message_comes_out_of_two_wrappings_as_it_went_in() {
        let message = "auc: \"a\\b\"\tis\n\u{200b}wrong";
        let once = format!("DataFusionError(Execution({message:?}))");
        let twice = format!("Job failed due to stage 1 failed: DataFusionError(Execution({once:?}))");
        assert_eq!(plain_message(&twice), message);
    }
}
