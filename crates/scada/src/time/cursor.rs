//! A cursor for parsing dates and times.

pub(super) struct Cursor<'a> {
    /// The text that has not been consumed yet.
    pub(super) remaining: &'a str,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { remaining: text }
    }

    /// Consumes a number of up to `most` digits. With fewer than `fewest`, it consumes nothing.
    pub(super) fn digits(&mut self, fewest: usize, most: usize) -> Option<i32> {
        let mut count = 0;
        let mut number = 0;
        for digit in self
            .remaining
            .bytes()
            .take(most)
            .take_while(u8::is_ascii_digit)
        {
            count += 1;
            number = number * 10 + i32::from(digit - b'0');
        }
        if count < fewest {
            return None;
        }
        self.remaining = &self.remaining[count..];
        Some(number)
    }

    /// Consumes `wanted` if it comes next, and returns whether it did.
    pub(super) fn take(&mut self, wanted: char) -> bool {
        let Some(after) = self.remaining.strip_prefix(wanted) else {
            return false;
        };
        self.remaining = after;
        true
    }

    /// Consumes characters while they pass `test`, and returns them.
    pub(super) fn skip(&mut self, test: impl Fn(char) -> bool) -> &'a str {
        let after = self.remaining.trim_start_matches(test);
        let skipped = &self.remaining[..self.remaining.len() - after.len()];
        self.remaining = after;
        skipped
    }
}
