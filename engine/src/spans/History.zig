//! What a model has seen so far. It replaces the runs of lines that come again with pointers.
//!
//! A text's output depends on the texts before it and on nothing later, which keeps prompt caches
//! warm. A pointer leads to lines that stand in full, never to another pointer.
//! A place is a position in `lines`. Texts must outlive the history, which frees nothing.

const History = @This();

const std = @import("std");
const assert = std.debug.assert;
const Allocator = std.mem.Allocator;
const Hasher = @import("../core/Hasher.zig");
const Form = @import("form.zig").Form;
const json_strings = @import("json_strings.zig");
const line_map = @import("line_map.zig");
const LineMap = line_map.LineMap;
const Output = @import("Output.zig");
const Openings = @import("Openings.zig");
const chars = @import("chars.zig");
const pointer = @import("pointer.zig");

arena: Allocator,
hasher: *const Hasher,
rules: Rules,
/// Every line that is shown, since any of them can make a quote ambiguous.
openings: Openings,
/// The lines of user turns and tool results, with a barred one before and after each text.
lines: std.ArrayList(Line),
/// The first place of each line without its indentation, and in numbered texts also without its number.
by_opening: LineMap(usize),
by_content: LineMap(usize),

/// What may be done with a text. audit/native/spans.py has the same bits.
pub const Use = packed struct(u8) {
    is_target: bool = false,
    is_from_tool: bool = false,
    takes_pointers: bool = false,
    is_document: bool = false,
    _: u4 = 0,
};

pub const Rules = struct {
    bytes_min: usize = 0,
    /// Careful rules leave small spans, what a user asks, and all that a model would have to count or add for.
    is_careful: bool = false,
};

const Line = struct {
    text: []const u8,
    form: Form,
    is_from_tool: bool,
    /// No span may hold it: it was replaced, or looks like a pointer, or parts two texts.
    is_barred: bool,

    const border: Line = .{ .text = "", .form = .message, .is_from_tool = false, .is_barred = true };
};

/// The places `start..end` repeat those from `source`, with `shift` added to their numbers.
const Repeat = struct { start: usize = 0, end: usize = 0, source: usize = 0, shift: i64 = 0 };
/// The places `start..end`.
const Range = struct { start: usize, end: usize };

/// Pointers cost more tokens a byte than code does, so a narrow saving in bytes is a loss in tokens.
const saving_bytes_min = 8;
/// A pointer for a line or two parts its neighbours, which can then never be one span. So it must save more.
const few_lines_max = 2;
const few_lines_bytes_min = 100;
/// A file that is read for the first time should mostly stand as it is, though code repeats itself.
const own_text_bytes_min = 200;
/// Any pointer can cost an answer, and one for fewer bytes saves too little for that risk.
const careful_bytes_min = 200;
/// What a user pastes is seldom shorter, and what a user types is seldom longer.
const careful_user_bytes_min = 500;
const span_bytes_min = "[v1: 1 line as above from \"\"]".len + Openings.quote_chars_min + saving_bytes_min;
/// Shorter lines are too common to start a search from. A span reaches back over them.
const seed_bytes_min = 8;
const quote_bytes_short = 32;
const quotes_tried_max = 4;
const reserved_keys_max = 1 << 20;

pub fn init(arena: Allocator, hasher: *const Hasher, rules: Rules) Allocator.Error!History {
    var lines: std.ArrayList(Line) = .empty;
    try lines.append(arena, .border);
    return .{
        .arena = arena,
        .hasher = hasher,
        .rules = rules,
        .openings = .init(arena, hasher),
        .lines = lines,
        .by_opening = .initContext(arena, .{ .hasher = hasher }),
        .by_content = .initContext(arena, .{ .hasher = hasher }),
    };
}

/// Makes room for the texts to come, which spares hashing their lines again as the maps grow.
pub fn reserve(history: *History, texts: []const u8, text_count: usize) Allocator.Error!void {
    const line_count = std.mem.countScalar(u8, texts, '\n') + text_count;
    try history.lines.ensureUnusedCapacity(history.arena, line_count + text_count);
    const key_count = @min(line_count, texts.len / seed_bytes_min, reserved_keys_max);
    try history.by_opening.ensureTotalCapacity(key_count);
    try history.openings.buckets.ensureTotalCapacity(key_count / 2);
}

/// Appends the text as the model is to see it to `out`, unless that is as it came. Returns how many pointers it has.
pub fn add(history: *History, text: []const u8, form: Form, use: Use, out: *Output) Allocator.Error!usize {
    assert(use.is_target or !use.takes_pointers);
    var pieces = form.lines(text);
    if (!use.is_target) {
        while (pieces.next()) |line| try history.openings.add(chars.trimStart(line));
        return 0;
    }
    const base = history.lines.items.len;
    var has_numbers = false;
    var is_escaped = false;
    while (pieces.next()) |piece| {
        // A pointer to an escaped line would leave open whether its backslash is meant.
        var line: Line = .{ .text = piece, .form = form, .is_from_tool = use.is_from_tool, .is_barred = pointer.isMarked(piece, form) };
        if (line.is_barred and use.takes_pointers) {
            line.text = try std.mem.concat(history.arena, u8, &.{ form.backslash(), piece });
            is_escaped = true;
        }
        has_numbers = has_numbers or (!history.rules.is_careful and pointer.Number.of(piece) != null);
        try history.lines.append(history.arena, line);
    }
    const end = history.lines.items.len;
    try history.lines.append(history.arena, .border);
    const worded = history.withoutBlankEnds(.{ .start = base, .end = end });

    // Places before `shown` are among the openings, those before `written` are in `out`, and those
    // before `searched` are in a repeat that was tried. Spans are taken greedily, from the top.
    var shown = base;
    var written = base;
    var searched = base;
    var pointer_count: usize = 0;
    for (base..end) |seed| {
        const firsts = try history.index(seed, has_numbers);
        if (seed < searched or !use.takes_pointers) continue;
        var repeat = history.longestRepeat(seed, firsts, shown);
        if (repeat.start == repeat.end) continue;
        searched = repeat.end;
        if (history.rules.is_careful and !use.is_from_tool) repeat = withoutQuestion(repeat, worded) orelse continue;
        var size = history.sizeOf(repeat);
        const least = history.sizeNeeded(repeat, base);
        if (size < least) continue;
        try history.show(shown, repeat.start);
        // A careful pointer quotes its first line, so the lines before the first that has a quote stay.
        while (history.rules.is_careful and size >= least and try history.quoteAt(repeat.source) == null) {
            try history.show(repeat.start, repeat.start + 1);
            size -|= history.lines.items[repeat.start].text.len + 1;
            repeat.start += 1;
            repeat.source += 1;
        }
        shown = repeat.start;
        if (size < least) continue;
        const line = try history.pointerTo(repeat) orelse continue;
        if (line.len + saving_bytes_min > size) continue;

        try history.openings.add(line);
        for (history.lines.items[written..repeat.start]) |kept| out.appendLine(kept.text, form);
        out.appendLine(line, form);
        for (history.lines.items[repeat.start..repeat.end]) |*replaced| replaced.is_barred = true;
        shown = repeat.end;
        written = repeat.end;
        pointer_count += 1;
    }
    try history.show(shown, end);
    if (pointer_count > 0 or is_escaped) {
        for (history.lines.items[written..end]) |kept| out.appendLine(kept.text, form);
        out.len -= form.lineEnd().len;
    }
    return pointer_count;
}

fn withoutBlankEnds(history: *const History, whole: Range) Range {
    const lines = history.lines.items;
    var range = whole;
    while (range.start < range.end and chars.trimStart(lines[range.start].text).len == 0) range.start += 1;
    while (range.start < range.end and chars.trimStart(lines[range.end - 1].text).len == 0) range.end -= 1;
    return range;
}

/// The part of a repeat in a user's turn that cannot be the question, if there is one.
/// A question is the whole turn, or stands before or after what was pasted.
fn withoutQuestion(repeat: Repeat, turn: Range) ?Repeat {
    if (repeat.start <= turn.start and repeat.end >= turn.end) return null;
    const start = @max(repeat.start, turn.start + 1);
    const end = @min(repeat.end, turn.end - 1);
    return if (start < end) .{ .start = start, .end = end, .source = repeat.source + (start - repeat.start) } else null;
}

fn show(history: *History, start: usize, end: usize) Allocator.Error!void {
    for (history.lines.items[start..end]) |line| try history.openings.add(chars.trimStart(line.text));
}

/// Records the line, and gives the first places of its opening and of its content. Its own place means none.
fn index(history: *History, place: usize, has_numbers: bool) Allocator.Error![2]usize {
    const opening = chars.trimStart(history.lines.items[place].text);
    if (opening.len < seed_bytes_min) return .{ place, place };
    const exact = (try line_map.getOrPut(usize, &history.by_opening, opening, place)).*;
    if (!has_numbers) return .{ exact, place };
    const content = std.mem.trimStart(u8, opening, " \t0123456789");
    const similar = (try line_map.getOrPut(usize, &history.by_content, content, place)).*;
    return .{ exact, if (similar == exact) place else similar };
}

fn longestRepeat(history: *const History, seed: usize, places: [2]usize, floor: usize) Repeat {
    const lines = history.lines.items;
    var longest: Repeat = .{};
    for (places) |place| {
        if (place == seed or lines[place].form != lines[seed].form) continue;
        // A user's words must not come to rest on what a tool returned.
        if (lines[place].is_from_tool and !lines[seed].is_from_tool) continue;
        const repeat = history.repeatAround(seed, place, floor);
        if (repeat.end - repeat.start > longest.end - longest.start) longest = repeat;
    }
    return longest;
}

/// The run in which `seed` repeats `place`. It starts at `floor` or later, and does not overlap its source.
fn repeatAround(history: *const History, seed: usize, place: usize, floor: usize) Repeat {
    assert(place < seed and floor <= seed);
    const lines = history.lines.items;
    const distance = seed - place;
    const shift = pointer.shiftBetween(lines[place].text, lines[seed].text);
    var start = seed;
    var end = seed;
    while (end - seed < distance and isRepeat(lines[end - distance], lines[end], shift)) end += 1;
    if (end == seed) return .{};
    while (start > floor and end - start < distance and isRepeat(lines[start - 1 - distance], lines[start - 1], shift)) start -= 1;
    // A blank line is shorter than the words that would reach back over it.
    while (start < seed and lines[start].text.len < seed_bytes_min / 2) start += 1;
    return .{ .start = start, .end = end, .source = start - distance, .shift = shift };
}

fn isRepeat(old: Line, new: Line, shift: i64) bool {
    return !old.is_barred and !new.is_barred and pointer.isRenumbered(old.text, new.text, shift);
}

fn sizeOf(history: *const History, repeat: Repeat) usize {
    const lines = history.lines.items[repeat.start..repeat.end];
    var size = lines.len - 1;
    for (lines) |line| size += line.text.len;
    return size;
}

/// The fewest bytes for which this repeat is worth a pointer. Its text begins at `base`.
fn sizeNeeded(history: *const History, repeat: Repeat, base: usize) usize {
    var least: usize = @max(span_bytes_min, history.rules.bytes_min);
    if (repeat.source >= base) least = @max(least, own_text_bytes_min);
    if (repeat.end - repeat.start <= few_lines_max) least = @max(least, few_lines_bytes_min);
    if (!history.rules.is_careful) return least;
    const is_from_tool = history.lines.items[repeat.start].is_from_tool;
    return @max(least, @as(usize, if (is_from_tool) careful_bytes_min else careful_user_bytes_min));
}

/// A quote that fits the line at this place and no other. In a JSON string it parts no escape.
fn quoteAt(history: *History, place: usize) Allocator.Error!?pointer.Quote {
    const line = history.lines.items[place];
    const front = chars.trimStart(line.text);
    const quote = try history.openings.quote(front) orelse return null;
    if (line.form != .json_string) return quote;
    const trimmed = chars.trimEnd(front);
    return .{
        .opening = front[0..json_strings.escapeAround(front, quote.opening.len)[1]],
        .ending = trimmed[json_strings.escapeAround(trimmed, trimmed.len - quote.ending.len)[0]..],
    };
}

/// It quotes the first line that has a short quote, or else the one that has the shortest.
fn pointerTo(history: *History, repeat: Repeat) Allocator.Error!?[]const u8 {
    const length = repeat.end - repeat.start;
    var shortest: ?[]const u8 = null;
    var tried: usize = 0;
    const form = history.lines.items[repeat.source].form;
    for (0..if (history.rules.is_careful) 1 else length) |lead| {
        const quote = try history.quoteAt(repeat.source + lead) orelse continue;
        const text = try pointer.Pointer.print(.{ .length = length, .quote = quote, .lead = lead, .shift = repeat.shift }, history.arena, form);
        if (shortest == null or text.len < shortest.?.len) shortest = text;
        tried += 1;
        if (quote.len() <= quote_bytes_short or tried == quotes_tried_max) break;
    }
    return shortest;
}
