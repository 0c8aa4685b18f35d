//! The span pointer, which docs/spans.md defines. Users may store shortened messages, so every later
//! release must read both versions. Version 2 has single quotes, which a JSON string need not escape.
//!
//!     [v1: 12 lines as above from "def total"]
//!     [v1: 12 lines as above, renumbered +3, from 2 before "40:File /src/…orders.py"]
//!     [v2: 12 lines as above from 'def total']

const std = @import("std");
const Allocator = std.mem.Allocator;
const Form = @import("form.zig").Form;

pub const ellipsis = "…";
const version_2_start = "[v2: ";
const number_digits_max = 9;
/// With a shift added, a number may have a sign and one more digit.
pub const number_bytes_max = number_digits_max + 2;

/// It fits a line that begins with `opening` and ends with `ending`, white space aside.
pub const Quote = struct {
    opening: []const u8,
    ending: []const u8 = "",

    pub fn len(quote: Quote) usize {
        return quote.opening.len + if (quote.ending.len == 0) 0 else ellipsis.len + quote.ending.len;
    }
};

pub const ParseError = error{ OtherVersion, Damaged };

pub const Pointer = struct {
    length: usize,
    quote: Quote,
    /// How many of the span's lines precede the quoted one.
    lead: usize = 0,
    /// What is added to each line number.
    shift: i64 = 0,

    pub fn print(self: Pointer, arena: Allocator, form: Form) Allocator.Error![]const u8 {
        std.debug.assert(form.version() == 1 or (self.lead == 0 and self.shift == 0));
        var out: std.ArrayList(u8) = try .initCapacity(arena, 64 + self.quote.len());
        try out.print(arena, "[v{d}: {d} line{s} as above", .{ form.version(), self.length, if (self.length > 1) "s" else "" });
        if (self.shift != 0) try out.print(arena, ", renumbered {s}{d},", .{ if (self.shift > 0) "+" else "-", @abs(self.shift) });
        try out.appendSlice(arena, " from ");
        if (self.lead != 0) try out.print(arena, "{d} before ", .{self.lead});
        const gap = if (self.quote.ending.len == 0) "" else ellipsis;
        const mark = quoteMark(form);
        try out.print(arena, "{s}{s}{s}{s}{s}]", .{ mark, self.quote.opening, gap, self.quote.ending, mark });
        return out.items;
    }

    pub fn parse(line: []const u8, form: Form) ParseError!Pointer {
        var rest = std.mem.cutPrefix(u8, line, if (form.version() == 1) "[v1: " else version_2_start) orelse return error.OtherVersion;
        var self: Pointer = .{ .length = try takeCount(&rest), .quote = undefined };
        if (!take(&rest, " lines as above") and !take(&rest, " line as above")) return error.Damaged;
        if (take(&rest, ", renumbered ")) {
            const sign: i64 = if (take(&rest, "+")) 1 else if (take(&rest, "-")) -1 else return error.Damaged;
            self.shift = sign * try takeCount(&rest);
            if (!take(&rest, ",")) return error.Damaged;
        }
        if (!take(&rest, " from ")) return error.Damaged;
        if (!take(&rest, quoteMark(form))) {
            self.lead = try takeCount(&rest);
            if (!take(&rest, " before \"")) return error.Damaged;
        }
        rest = std.mem.cutSuffix(u8, rest, "]") orelse return error.Damaged;
        const quote = std.mem.cutSuffix(u8, rest, quoteMark(form)) orelse return error.Damaged;
        if (quote.len == 0) return error.Damaged;
        const opening, const ending = std.mem.cut(u8, quote, ellipsis) orelse .{ quote, "" };
        self.quote = .{ .opening = opening, .ending = ending };
        return self;
    }
};

fn quoteMark(form: Form) []const u8 {
    return if (form.version() == 1) "\"" else "'";
}

fn take(rest: *[]const u8, words: []const u8) bool {
    rest.* = std.mem.cutPrefix(u8, rest.*, words) orelse return false;
    return true;
}

/// Up to nine digits. A leading zero means a time or an id.
fn takeCount(rest: *[]const u8) error{Damaged}!u32 {
    var count: u32 = 0;
    for (0..number_digits_max) |_| {
        if (rest.len == 0 or !std.ascii.isDigit(rest.*[0])) break;
        count = count * 10 + (rest.*[0] - '0');
        if (count == 0) break;
        rest.* = rest.*[1..];
    }
    return if (count == 0) error.Damaged else count;
}

/// False if no line of the text, in any form, can begin as a pointer of version 2 does.
pub fn mayHoldVersion2(text: []const u8) bool {
    return std.mem.find(u8, text, version_2_start) != null;
}

/// Whether the line begins as a pointer does, after any backslashes. In a message, that is one of any version.
pub fn isMarked(line: []const u8, form: Form) bool {
    var rest = std.mem.trimStart(u8, line, "\\");
    if (form.version() == 2) {
        // Stored messages of version 1 have no escapes in these forms, so as few lines as possible count.
        if (!take(&rest, version_2_start)) return false;
        _ = takeCount(&rest) catch return false;
        return take(&rest, " lines as above from '") or take(&rest, " line as above from '");
    }
    inline for (.{ "[v", ": " }) |words| {
        const digits = std.mem.cutPrefix(u8, rest, words) orelse return false;
        rest = std.mem.trimStart(u8, digits, "0123456789");
        if (rest.len == digits.len) return false;
    }
    return std.mem.startsWith(u8, rest, " line");
}

/// A line number, as `cat -n`, `grep -n` and agents' file viewers print it.
pub const Number = struct {
    value: i64,
    end: usize,

    pub fn of(line: []const u8) ?Number {
        var rest = std.mem.trimStart(u8, line, " ");
        const value = takeCount(&rest) catch return null;
        if (rest.len == 0) return null;
        const is_ended = std.mem.findScalar(u8, "-:|\t ", rest[0]) != null or std.mem.startsWith(u8, rest, "→");
        return if (is_ended) .{ .value = value, .end = line.len - rest.len } else null;
    }
};

/// Then no shift makes them equal. This keeps one line of much padding from being read again and again.
fn isFarLonger(old: []const u8, new: []const u8) bool {
    return old.len > new.len + number_bytes_max;
}

/// 0 unless both lines have numbers.
pub fn shiftBetween(old: []const u8, new: []const u8) i64 {
    if (isFarLonger(old, new)) return 0;
    return (Number.of(new) orelse return 0).value - (Number.of(old) orelse return 0).value;
}

const Renumbered = struct { spaces: usize = 0, digits: []const u8 = "", rest: []const u8 };

/// The pieces of the line with `shift` added to its number, if it has one. A padded number keeps its width.
pub fn renumbered(line: []const u8, shift: i64, buffer: *[number_bytes_max]u8) Renumbered {
    const number = (if (shift == 0) null else Number.of(line)) orelse return .{ .rest = line };
    const digits = buffer[0..std.fmt.printInt(buffer, number.value + shift, 10, .lower, .{})];
    return .{ .spaces = if (line[0] == ' ') number.end -| digits.len else 0, .digits = digits, .rest = line[number.end..] };
}

pub fn isRenumbered(old: []const u8, new: []const u8, shift: i64) bool {
    if (isFarLonger(old, new)) return false;
    var buffer: [number_bytes_max]u8 = undefined;
    const right = renumbered(old, shift, &buffer);
    const number = std.mem.cutSuffix(u8, new, right.rest) orelse return false;
    const spaces = std.mem.cutSuffix(u8, number, right.digits) orelse return false;
    return spaces.len == right.spaces and std.mem.allEqual(u8, spaces, ' ');
}

test "a padded number keeps its width, and a bare one grows" {
    try std.testing.expect(isRenumbered("  9\tx", " 10\tx", 1));
    try std.testing.expect(!isRenumbered("  9\tx", "  10\tx", 1));
    try std.testing.expect(isRenumbered("9:x", "10:x", 1));
    try std.testing.expect(isRenumbered("09:x", "09:x", 1));
    try std.testing.expect(!isRenumbered("9:x", "9:x", 1));
}
