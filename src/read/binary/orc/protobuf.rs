//! The fields of a Protocol Buffers message. `orc-rust` decodes ORC's messages, but shows none before it acts on them.

use crate::read::binary::fault::Fault;
use crate::read::binary::varint;

enum Value<'a> {
    Number(u64),
    Bytes(&'a [u8]),
}

/// Each field with its number.
pub struct Message<'a>(Vec<(u64, Value<'a>)>);

impl<'a> Message<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, Fault> {
        let mut fields = Vec::new();
        while !bytes.is_empty() {
            let key = varint::unsigned(&mut bytes)?;
            let length = match key & 7 {
                0 => {
                    fields.push((key >> 3, Value::Number(varint::unsigned(&mut bytes)?)));
                    continue;
                }
                1 => 8,
                2 => varint::unsigned(&mut bytes)?,
                5 => 4,
                _ => u64::MAX,
            };
            let value = usize::try_from(length).ok().and_then(|length| bytes.split_off(..length));
            fields.push((
                key >> 3,
                Value::Bytes(value.ok_or_else(|| Fault::damaged("a footer is not valid"))?),
            ));
        }
        Ok(Self(fields))
    }

    fn values(&self, field: u64) -> impl Iterator<Item = &Value<'a>> {
        self.0.iter().filter(move |(number, _)| *number == field).map(|(_, value)| value)
    }

    /// The last one counts, and a field that is left out is 0.
    pub fn number(&self, field: u64) -> u64 {
        self.values(field)
            .fold(0, |last, value| if let Value::Number(number) = value { *number } else { last })
    }

    /// A repeated field, packed or not.
    pub fn numbers(&self, field: u64) -> Result<Vec<u64>, Fault> {
        let mut numbers = Vec::new();
        for value in self.values(field) {
            match *value {
                Value::Number(number) => numbers.push(number),
                Value::Bytes(mut packed) => {
                    while !packed.is_empty() {
                        numbers.push(varint::unsigned(&mut packed)?);
                    }
                }
            }
        }
        Ok(numbers)
    }

    pub fn texts(&self, field: u64) -> impl Iterator<Item = &'a [u8]> {
        self.values(field)
            .filter_map(|value| if let Value::Bytes(bytes) = value { Some(*bytes) } else { None })
    }

    pub fn messages(&self, field: u64) -> Result<Vec<Self>, Fault> {
        self.texts(field).map(Self::parse).collect()
    }
}
