//! Hides the secrets that URLs can hold.

use std::ops::Range;

/// Schemes whose URLs name a container before an `@`, and not a user.
const CONTAINER_SCHEMES: [&str; 5] = ["az", "abfs", "abfss", "wasb", "wasbs"];

/// `text`, with stars in place of each URL's user, password and query values. Byte offsets stay as they were.
pub fn redacted(text: &str) -> String {
    let mut shown = text.as_bytes().to_vec();
    let mut hidden_up_to = 0;
    for (colon, _) in text.match_indices("://") {
        let start = colon + "://".len();
        if start < hidden_up_to {
            continue;
        }
        let scheme = text[..colon].rsplit(|letter: char| !letter.is_ascii_alphanumeric()).next();
        let rest = text[start..].split(['\'', '"', '\n']).next().unwrap_or_default();
        // A path may hold spaces, but a later URL on the line is another one.
        let next_url = rest.find("://").and_then(|next| rest[..next].rfind(' '));
        let url = &rest[..next_url.unwrap_or(rest.len())];
        for secret in secrets(&scheme.unwrap_or_default().to_ascii_lowercase(), url) {
            shown[start + secret.start..start + secret.end].fill(b'*');
        }
        hidden_up_to = start + url.len();
    }
    String::from_utf8_lossy(&shown).into_owned()
}

/// The secret parts of what follows a URL's `://`.
fn secrets(scheme: &str, url: &str) -> Vec<Range<usize>> {
    let mut secrets = Vec::new();
    let word = url.split(' ').next().unwrap_or_default();
    let authority = word.split('/').next().unwrap_or_default();
    let has_password = authority.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_err());
    let user_end = match authority.rfind('@') {
        Some(_) if CONTAINER_SCHEMES.contains(&scheme) && !authority.contains(':') => None,
        // AWS's secret keys hold slashes.
        None if has_password => word.find('@'),
        at => at,
    };
    secrets.extend(user_end.map(|end| 0..end));

    let Some(mark) = url.find('?').filter(|_| scheme != "file") else { return secrets };
    let mut start = mark + 1;
    for parameter in url[start..].split(' ').next().unwrap_or_default().split('&') {
        match parameter.find('=') {
            Some(equals) => secrets.push(start + equals + 1..start + parameter.len()),
            None if scheme.starts_with("http") => secrets.push(start..start + parameter.len()),
            // In a bucket, a question mark alone is a wildcard.
            None => {}
        }
        start += parameter.len() + 1;
    }
    // The same goes for `day=?/hour=1`, whereas a signed query has several parameters.
    if !scheme.starts_with("http") && !url[mark..].contains('&') && !url[mark..].starts_with("?sig=") {
        secrets.retain(|secret| secret.start <= mark);
    }
    secrets
}

#[cfg(test)]
mod tests {
    use super::redacted;

    #[test]
    fn users_passwords_and_query_values_are_hidden() {
        for (text, shown) in [
            ("FROM 's3://id:se/cret@logs/a'", "FROM 's3://**********@logs/a'"),
            ("https://me:p@ss@host:8/a@b", "https://*******@host:8/a@b"),
            ("'https://host/a b.csv?sig=é1&x=2' AS t", "'https://host/a b.csv?sig=***&x=*' AS t"),
            ("http://a/b?token and http://c/d?e=f", "http://a/b?***** and http://c/d?e=*"),
            ("az://logs/a?sv=1&sig=abc", "az://logs/a?sv=*&sig=***"),
        ] {
            assert_eq!(redacted(text), shown);
        }
        for text in
            ["s3://logs/day=?/hour=1/a@b", "abfss://logs@me.dfs.core.windows.net/a", "http://a:80/b@c"]
        {
            assert_eq!(redacted(text), text);
        }
    }
}
