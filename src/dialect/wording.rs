//! DataFusion's and Arrow's errors for common mistakes, in the user's terms and with the fix.
//!
//! A message opens with the keyword or function at fault where there is one, since [`super::failure`] points at that.

use std::sync::LazyLock;

use regex::Regex;

use super::signatures::{self, sql_types};
use super::spelling::suggestion;

const UNITS: &[&str] = &[
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "hour",
    "minute",
    "second",
    "millisecond",
    "microsecond",
    "dow",
    "doy",
    "epoch",
];

/// How an error starts, and what to say in its place. What a group named `type...` captures gets SQL's type names,
/// and `$hint` suggests the unit nearest to the group `unit`.
const RULES: &[(&str, &str)] = &[
    (
        r#"Column in (?<clause>[A-Z ]+) must be in GROUP BY.*?column "(?<name>.*?)" must"#,
        "the column $name in $clause is not in GROUP BY; add it there, or use an aggregate such as max($name)",
    ),
    ("HAVING clause references", "HAVING needs GROUP BY or an aggregate; use WHERE to filter rows"),
    (
        "Ambiguous reference to unqualified field (?<name>.*)",
        "the column $name is in more than one table; write its table before it, as in t.$name",
    ),
    (
        r#"Projections require unique expression names but the expression "(?:.* AS (?<name>[^()]*?)|(?<whole>.*?))" at position \d+ and"#,
        "two columns are named $name$whole; rename one with AS",
    ),
    (
        r"Schema contains duplicate qualified field name (?<table>.*)\.(?<name>.*)",
        "two columns are named $table.$name; give each table its own alias, or rename one column with AS",
    ),
    (
        "Schema contains duplicate unqualified field name (?<name>.*)",
        "two columns are named $name; rename one with AS",
    ),
    (
        "Schema contains qualified field name .* and unqualified field name (?<name>.*) which",
        "two columns are named $name; rename one with AS",
    ),
    ("Field (?<name>.*) not found in struct", "no field named $name"),
    (
        "syntax error: No infix parser for token .*?value: \"(?<name>.*?)\"",
        "syntax error: expected a value on each side of $name",
    ),
    ("syntax error: No infix parser", "syntax error: this operator is not supported"),
    (
        "regex parse error:\\s+(?<pattern>.*)\\s[^e]*error: (?<fault>.*)",
        "the regular expression '$pattern' is not valid: $fault",
    ),
    (
        "Cast error: Cannot cast string '(?<value>[0-9]+ (?i:DAY|HOUR|MINUTE|SECOND|WEEK|MONTH)S?)' to value of (?<type>.*) type$",
        "Cannot cast '$value' to $type; a RANGE of an INTERVAL needs ORDER BY a time",
    ),
    (
        "(?<clause>TOP|SORT BY|CLUSTER BY)$",
        "$clause does not work in a part of a UNION; put that part in brackets",
    ),
    ("Invalid qualifier (?<name>.*)", "no table named $name in this FROM"),
    (
        "Cannot access field at argument 1: type (?<type>.*) is not",
        "only a struct or a map has fields, and this is $type; a list takes a position, as in list[1]",
    ),
    (
        "Cannot create filter with non-boolean predicate '(?<value>.*)' returning (?<type>.*)",
        "WHERE and HAVING take a condition, but $value is $type; compare it with a value",
    ),
    (
        "Cannot coerce arithmetic expression (?<type>(?:Timestamp|Date).*) to valid",
        "cannot compute $type; add an interval, as in ts + INTERVAL 1 DAY",
    ),
    (
        "Cannot coerce arithmetic expression (?<type>.*) to valid",
        "cannot compute $type; CAST text to a number, or join texts with ||",
    ),
    ("Cannot get result type for \\w+ operation (?<type>.*?): ", "cannot compute $type; CAST one side"),
    (
        "Cannot infer common argument type for logical boolean operation (?<type>.*)",
        "cannot compute $type; each side must be a condition, such as x = 1",
    ),
    (
        "Cannot infer common \\w+ type for [\\w ]+? operation (?<type>.*)",
        "cannot compute $type; CAST one side to the other's type",
    ),
    (
        "Unary operator 'NOT' requires a boolean expression, got (?<type>.*)",
        "NOT takes a condition, not $type",
    ),
    (
        r"Can not find compatible types to compare (?<type>.*) with \[(?<type2>.*)\]",
        "IN cannot compare $type with $type2; for a list, use array_has(list, value)",
    ),
    (
        "There isn't a common type to coerce (?<type>.*) in (?<word>\\w+) expression",
        "$word takes text, not $type; use CAST(value AS VARCHAR)",
    ),
    ("Failed to coerce types (?<type>.*) in BETWEEN", "BETWEEN cannot compare $type; CAST one of them"),
    (
        r"Failed to coerce (?<type>(?:then|case) .*) to common types? in CASE",
        "CASE needs one type for $type; CAST one of them",
    ),
    ("Fail to find the coerced type", "the arguments have no common type; CAST them to one"),
    (
        r"Failed to unify argument types of (?<name>\w+): (?<type>.*)",
        "$name: the values have no common type, $type; CAST them to one",
    ),
    (
        "Cast error: (?<what>Cannot cast .*) to value of (?<type>.*) type$",
        "$what to $type; TRY_CAST gives NULL for such a value",
    ),
    (
        "Cast error: Can't cast value (?<value>.*) to type (?<type>.*)",
        "Cannot cast $value to $type; use a wider type, or TRY_CAST for NULL",
    ),
    ("Unsupported CAST from (?<type>.*)", "CAST cannot convert $type"),
    (
        "Unsupported SQL type (?<name>.*)",
        "the type $name is not supported; use VARCHAR, BIGINT, DOUBLE, DECIMAL(38, 0), a list or a struct",
    ),
    (
        r#"(?:Parser error: )?Invalid input syntax for type interval: "(?<value>.*?(?<unit>[A-Za-z]*))""#,
        "INTERVAL cannot read '$value'$hint",
    ),
    ("Date part '(?<unit>.*)' not supported", "a time has no part '$unit'$hint"),
    ("Unsupported date_trunc granularity: '(?<unit>.*?)'", "date_trunc: there is no unit '$unit'$hint"),
    ("(?:Parser|Compute|Invalid argument) error: (?<rest>(?s:.*))", "$rest"),
    (
        "Too many columns! The subquery should only return one column: (?<names>.*)",
        "this subquery must give one column, but gives $names",
    ),
    (
        "Scalar subquery returned more than one row",
        "Scalar subquery returned more than one row; use an aggregate or LIMIT 1 in it, or a join",
    ),
    (
        "Incompatible inputs for Union: Previous inputs were of type (?<type>.*), but got incompatible type (?<type2>.*) on column '(?<name>.*)'",
        "UNION cannot combine $type with $type2 in the column $name; CAST one of them",
    ),
    (
        r"Inconsistent data length across values list: got (?<got>\d+) values in row \d+ but expected (?<wanted>\d+)",
        "VALUES needs $wanted values in each row, but one has $got",
    ),
    (
        r"Inconsistent data type across values list.*Was (?<type>.*) but found (?<type2>.*)",
        "VALUES has both $type and $type2 in one column; CAST one of them",
    ),
    (
        r"Source table contains (?<have>\d+) columns but only (?<given>\d+) names",
        "the table has $have columns, but its alias names $given; name each one",
    ),
    (
        "Expected (?<word>LIMIT|OFFSET) to be an integer or null, but got (?<type>.*)",
        "$word takes a whole number, not $type",
    ),
    (
        r"Order by column out of bounds, specified: (?<given>\d+), max: (?<most>\d+)",
        "ORDER BY $given is past the last column, $most",
    ),
    (
        r"Cannot find column with position (?<given>\d+) in SELECT clause. Valid columns: 1 to (?<most>\d+)",
        "GROUP BY $given is not a column's position, from 1 to $most",
    ),
    (
        r"min/max was called with (?<count>\d+) arguments",
        "min and max take one column, not $count; use least(a, b) or greatest(a, b) within a row",
    ),
    (
        "Function '(?<name>.*)' does not support named arguments",
        "$name: takes no argument by name; give them in order",
    ),
    (
        "Operator (?<op>.*) is not yet supported",
        "the operator $op is not supported; read a struct's field as s.field",
    ),
    (
        r#"variable \["(?<name>.*)"\] has no type"#,
        "$name is not a variable; write $$name, and set it with SET $$name = value",
    ),
    (
        "Placeholder '(?<name>.*)' was not provided",
        "$name has no value; write $$name, and set it with --var or SET $$name = value",
    ),
    (
        "Unnest should be rewritten",
        "unnest: works only in a select list or after FROM; compute it in a subquery first",
    ),
    (r"unnest\(\) can only be applied", "unnest: takes a list or a struct; split text with split(text, ',')"),
    (
        "(?i)could not find config namespace (?:for key )?\"(?<name>.*)\"",
        "SET has no setting $name; a variable is SET $$name = value, and SHOW ALL lists the settings",
    ),
    ("Config value \"(?<name>.*)\" not found", "SET has no setting $name; SHOW ALL lists the settings"),
    (
        "Physical plan does not support logical expression (?:Qualified)?Wildcard",
        "only count, and functions that take a list of columns, take *; name a column",
    ),
    (
        "Physical plan does not support logical expression (?:Aggregate|Window)Function",
        "an aggregate or window function cannot be used here; compute it in a subquery first",
    ),
    (
        "Physical plan does not support logical expression (?:OuterRef|ScalarSubquery|InSubquery|Exists|SetComparison)",
        "a subquery cannot read the outer query in this way; rewrite it as a join",
    ),
    (
        "Physical plan does not support logical expression GroupingSet",
        "ROLLUP, CUBE and GROUPING SETS work only after GROUP BY",
    ),
    (
        r"(?:Unsupported ast node(?: in sqltorel:)?|Physical plan does not support logical expression|Unsupported (?:binary|SQL unary) operator:?|Unsupported Value|Unsupported JOIN operator) '?(?<kind>\w+)",
        "this syntax is not supported: $kind",
    ),
];

/// `text` reworded, or as it is.
pub fn reworded(text: String) -> String {
    static PATTERNS: LazyLock<Vec<(Regex, &str)>> = LazyLock::new(|| {
        // Unicode classes would take most of the time of compiling these.
        let ascii = |pattern: &str| {
            pattern.replace(r"[\w ]", "[A-Za-z ]").replace(r"\w", "[A-Za-z0-9_]").replace(r"\d", "[0-9]")
        };
        RULES
            .iter()
            .filter_map(|(pattern, said)| {
                Some((Regex::new(&format!("^(?:{})", ascii(pattern))).ok()?, *said))
            })
            .collect()
    });
    if let Some(refusal) = signatures::reworded(&text) {
        return refusal;
    }
    let Some((found, said)) =
        PATTERNS.iter().find_map(|(pattern, said)| Some((pattern.captures(&text)?, said)))
    else {
        return text;
    };
    let hint = found.name("unit").map(|unit| suggestion(unit.as_str(), UNITS.iter().copied()));
    let mut said = said.replace("$hint", &hint.unwrap_or_default());
    for group in ["type2", "type"] {
        let types = found.name(group).map(|types| sql_types(types.as_str()).replace('$', "$$"));
        said = said.replace(&format!("${group}"), &types.unwrap_or_default());
    }
    let mut message = String::new();
    found.expand(&said, &mut message);
    message
}

/// `text` without the dump of a Rust value that it may end with.
pub fn without_dump(mut text: String) -> String {
    static DUMP: LazyLock<Option<Regex>> = LazyLock::new(|| {
        Regex::new(r"[:\s]*\[?(?:[A-Z][A-Za-z0-9]+\(\[?)*[A-Z][A-Za-z0-9]+ \{ [a-z_]+: ").ok()
    });
    if let Some(dump) = DUMP.as_ref().and_then(|dump| dump.find(&text)) {
        text.truncate(dump.start());
    }
    text
}

#[cfg(test)]
#[test]
fn each_pattern_is_valid() {
    for (pattern, _) in RULES {
        Regex::new(pattern).unwrap();
    }
}
