//! The strings of a JSON text, as they are written. Nothing is decoded, so every byte can be put back.

const std = @import("std");
const Allocator = std.mem.Allocator;

const white_space = " \t\r\n";

/// True if the text is one valid JSON object, array or string.
pub fn isJson(arena: Allocator, text: []const u8) Allocator.Error!bool {
    const start = std.mem.findNone(u8, text, white_space) orelse return false;
    return std.mem.findScalar(u8, "{[\"", text[start]) != null and try std.json.validate(arena, text);
}

/// Walks the string values of valid JSON. Keys are passed over.
pub const Values = struct {
    text: []const u8,
    at: usize = 0,

    pub const Value = struct {
        /// What stands between the previous value's content and this one's.
        before: []const u8,
        /// What stands between the quotes.
        content: []const u8,
    };

    pub fn next(values: *Values) ?Value {
        const text = values.text;
        // After a value, `at` is on its closing quote.
        var from = values.at + @intFromBool(values.at > 0);
        while (std.mem.findScalarPos(u8, text, from, '"')) |opening| {
            var closing = opening + 1;
            while (text[closing] != '"') closing += if (text[closing] == '\\') 2 else 1;
            from = closing + 1;
            if (std.mem.findNonePos(u8, text, from, white_space)) |following| if (text[following] == ':') continue;
            defer values.at = closing;
            return .{ .before = text[values.at .. opening + 1], .content = text[opening + 1 .. closing] };
        }
        return null;
    }

    /// What stands after the last value's content.
    pub fn rest(values: Values) []const u8 {
        return values.text[values.at..];
    }
};

/// The offset of the first `\n` escape in a string's content.
pub fn findLineEnd(content: []const u8) ?usize {
    var from: usize = 0;
    while (std.mem.findScalarPos(u8, content, from, '\\')) |at| : (from = at + 2) {
        if (content[at + 1] == 'n') return at;
    }
    return null;
}

/// The start and end of the escape that a cut at `offset` would part. Both are `offset` if it would part none.
pub fn escapeAround(content: []const u8, offset: usize) [2]usize {
    var from: usize = 0;
    while (std.mem.findScalarPos(u8, content[0..offset], from, '\\')) |start| {
        from = start + escapeLength(content[start..]);
        if (from > offset) return .{ start, from };
    }
    return .{ offset, offset };
}

/// A surrogate pair counts as one escape, since half of one is no character.
fn escapeLength(escape: []const u8) usize {
    if (escape[1] != 'u') return "\\n".len;
    const unit = std.fmt.parseInt(u16, escape[2..6], 16) catch unreachable;
    return if (std.unicode.utf16IsHighSurrogate(unit)) "\\ud83d\\ude00".len else "\\u00e9".len;
}

test "values are found, and keys are not" {
    var values: Values = .{ .text = "{\"a\\\"\" : \"\", \"b\": [\"x\\\\\", 1]}" };
    try std.testing.expectEqualStrings("", values.next().?.content);
    try std.testing.expectEqualStrings("x\\\\", values.next().?.content);
    try std.testing.expectEqual(null, values.next());
    try std.testing.expectEqualStrings("\", 1]}", values.rest());
}

test "an escape is never parted" {
    try std.testing.expectEqual(4, findLineEnd("\\\\nx\\n"));
    try std.testing.expectEqual([2]usize{ 1, 13 }, escapeAround("a\\ud83d\\ude00b", 7));
    try std.testing.expectEqual([2]usize{ 2, 2 }, escapeAround("\\\\t", 2));
}
