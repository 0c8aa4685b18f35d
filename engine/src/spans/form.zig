//! The kinds of text that take pointers, and what differs between them.

const std = @import("std");
const json_strings = @import("json_strings.zig");

/// A span's two copies have the same form.
pub const Form = enum {
    /// A message's own text.
    message,
    /// The text of a `document` or `search_result` block.
    document,
    /// The content of a string in a JSON tool result, with its escapes as they are written.
    json_string,

    /// Version 1 sees only messages, so other forms have pointers that it takes for plain text.
    pub fn version(form: Form) u8 {
        return if (form == .message) 1 else 2;
    }

    pub fn lineEnd(form: Form) []const u8 {
        return if (form == .json_string) "\\n" else "\n";
    }

    pub fn backslash(form: Form) []const u8 {
        return if (form == .json_string) "\\\\" else "\\";
    }

    pub fn lines(form: Form, text: []const u8) Lines {
        return .{ .form = form, .unread = text };
    }
};

pub const Lines = struct {
    form: Form,
    unread: ?[]const u8,

    pub fn next(lines: *Lines) ?[]const u8 {
        const text = lines.unread orelse return null;
        const end = if (lines.form == .json_string) json_strings.findLineEnd(text) else std.mem.findScalar(u8, text, '\n');
        lines.unread = if (end) |at| text[at + lines.form.lineEnd().len ..] else null;
        return text[0 .. end orelse text.len];
    }
};
