//! Normalises the different ways to type the same text.

use std::borrow::Cow;

use icu_normalizer::DecomposingNormalizerBorrowed;

/// Turns the full-width digits, letters and punctuation of East Asian text into ASCII.
pub(crate) fn half_width(text: &str) -> Cow<'_, str> {
    /// How far each full-width form lies above its ASCII character.
    const DISTANCE: u32 = 0xfee0;
    if text.is_ascii() {
        return Cow::Borrowed(text);
    }
    let narrowed = text.chars().map(|character| match character {
        '！'..='～' => char::from_u32(u32::from(character) - DISTANCE).unwrap_or(character),
        '\u{3000}' => ' ',
        _ => character,
    });
    Cow::Owned(narrowed.collect())
}

/// The text with no accents, with `ss` for `ß`, and in half-width characters. Its case is kept.
pub(crate) fn without_accents(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return Cow::Borrowed(text);
    }
    let narrowed = half_width(text);
    let decomposed = DecomposingNormalizerBorrowed::new_nfd().normalize(&narrowed);
    let is_accent = |character: char| ('\u{300}'..='\u{36f}').contains(&character);
    Cow::Owned(decomposed.replace(is_accent, "").replace('ß', "ss"))
}

/// The spellings under which a vocabulary's entry is found: without accents, and with `ae`, `oe`
/// and `ue` for umlauts.
pub(crate) fn spellings(entry: &str) -> [String; 2] {
    let transliterated = entry
        .replace('ä', "ae")
        .replace('ö', "oe")
        .replace('ü', "ue");
    [
        without_accents(entry).into_owned(),
        without_accents(&transliterated).into_owned(),
    ]
}

/// Whether `character` is Chinese. Chinese has no spaces between its words.
pub(crate) fn is_han(character: char) -> bool {
    ('\u{4e00}'..='\u{9fff}').contains(&character)
}

/// Replaces each run of spaces, line breaks and control characters with one space, and trims the
/// ends.
pub(crate) fn one_line(text: &str) -> String {
    text.split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}
