//! Reads a schema as Spark writes it: `id BIGINT, tags ARRAY<STRING>`, or one type such as `MAP<STRING, INT>`.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields, TimeUnit};

/// As deep as the JSON parser reads.
const MAX_DEPTH: usize = 32;

pub fn parse(text: &str, zone: Option<Arc<str>>) -> Option<DataType> {
    let whole = |read: fn(&mut Reader) -> Option<DataType>| {
        let mut reader = Reader { rest: text, zone: zone.clone() };
        read(&mut reader).filter(|_| reader.rest.trim().is_empty())
    };
    whole(|reader| reader.data_type(0))
        .or_else(|| whole(|reader| reader.fields(0)))
        .filter(DataType::is_nested)
}

struct Reader<'a> {
    rest: &'a str,
    zone: Option<Arc<str>>,
}

impl<'a> Reader<'a> {
    fn skip(&mut self, symbol: char) -> Option<()> {
        self.rest = self.rest.trim_start().strip_prefix(symbol)?;
        Some(())
    }

    fn word(&mut self) -> Option<&'a str> {
        let word;
        if self.skip('`').is_some() {
            (word, self.rest) = self.rest.split_once('`')?;
        } else {
            let rest = self.rest.trim_start();
            let end = rest.find(|letter: char| !letter.is_alphanumeric() && letter != '_');
            (word, self.rest) = rest.split_at(end.unwrap_or(rest.len()));
        }
        Some(word).filter(|word| !word.is_empty())
    }

    fn fields(&mut self, depth: usize) -> Option<DataType> {
        let mut fields = Vec::new();
        while fields.is_empty() || self.skip(',').is_some() {
            let name = self.word()?;
            let _ = self.skip(':');
            fields.push(Field::new(name, self.data_type(depth + 1)?, true));
        }
        Some(DataType::Struct(fields.into()))
    }

    fn data_type(&mut self, depth: usize) -> Option<DataType> {
        let name = self.word().filter(|_| depth <= MAX_DEPTH)?.to_lowercase();
        if self.skip('<').is_some() {
            let nested = match name.as_str() {
                "array" => DataType::new_list(self.data_type(depth + 1)?, true),
                "struct" => self.fields(depth)?,
                "map" => {
                    let key = self.data_type(depth + 1).filter(|key| *key == DataType::Utf8)?;
                    self.skip(',')?;
                    let entry = [
                        Field::new("key", key, false),
                        Field::new("value", self.data_type(depth + 1)?, true),
                    ];
                    DataType::Map(
                        Arc::new(Field::new_struct("entries", Fields::from_iter(entry), false)),
                        false,
                    )
                }
                _ => return None,
            };
            return self.skip('>').map(|()| nested);
        }
        Some(match name.as_str() {
            "string" | "varchar" => DataType::Utf8,
            "boolean" => DataType::Boolean,
            "byte" | "tinyint" => DataType::Int8,
            "short" | "smallint" => DataType::Int16,
            "int" | "integer" => DataType::Int32,
            "long" | "bigint" => DataType::Int64,
            "float" | "real" => DataType::Float32,
            "double" => DataType::Float64,
            "date" => DataType::Date32,
            "timestamp" => DataType::Timestamp(TimeUnit::Microsecond, self.zone.clone()),
            "decimal" if self.skip('(').is_some() => {
                let precision: u8 = self.word()?.parse().ok().filter(|digits| (1..=38).contains(digits))?;
                let scale: u8 = self.skip(',').map_or(Some(0), |()| self.word()?.parse().ok())?;
                self.skip(')').filter(|()| scale <= precision)?;
                DataType::Decimal128(precision, scale as i8)
            }
            "decimal" => DataType::Decimal128(10, 0),
            _ => return None,
        })
    }
}
