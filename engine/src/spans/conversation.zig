//! Shortens and restores the texts of one conversation. It decides the form in which each is read.

const std = @import("std");
const Allocator = std.mem.Allocator;
const Hasher = @import("../core/Hasher.zig");
const Form = @import("form.zig").Form;
const History = @import("History.zig");
const Output = @import("Output.zig");
const Restorer = @import("Restorer.zig");
const json_strings = @import("json_strings.zig");
const pointer = @import("pointer.zig");

/// Appends the text as the model is to see it to `out`, unless that is as it came. Returns how many pointers it has.
pub fn shorten(history: *History, text: []const u8, use: History.Use, out: *Output) Allocator.Error!usize {
    if (!history.rules.is_careful and !pointer.mayHoldVersion2(text)) {
        return if (use.is_document) 0 else history.add(text, .message, use, out);
    }
    const form = try formOf(history.arena, text, use);
    if (form == .message) return history.add(text, form, use, out);

    // The eager rules write no pointers of version 2, but they too must escape the lines that look like one.
    var escaping: History = try .init(history.arena, history.hasher, .{ .bytes_min = std.math.maxInt(usize) });
    const reader = if (history.rules.is_careful) history else &escaping;
    if (form == .document) return reader.add(text, form, use, out);

    // The history keeps the new text, so it goes to the arena first. An escape adds two bytes to a line of over 16.
    var whole: Output = .{ .room = try history.arena.alloc(u8, text.len + text.len / 8) };
    var pointer_count: usize = 0;
    var values: json_strings.Values = .{ .text = text };
    while (values.next()) |value| {
        whole.append(value.before);
        const start = whole.len;
        pointer_count += try reader.add(value.content, form, use, &whole);
        if (whole.len == start) whole.append(value.content);
    }
    whole.append(values.rest());
    const shorter = whole.room[0..whole.len];
    const is_changed = !std.mem.eql(u8, shorter, text);
    if (!is_changed and !history.rules.is_careful) return history.add(text, .message, use, out);
    if (is_changed) out.append(shorter);
    // Version 1 reads it as plain lines, which can make a quote ambiguous.
    _ = try history.add(shorter, .message, .{}, out);
    return pointer_count;
}

fn formOf(arena: Allocator, text: []const u8, use: History.Use) Allocator.Error!Form {
    if (use.is_document) return .document;
    return if (use.is_from_tool and try json_strings.isJson(arena, text)) .json_string else .message;
}

/// Undoes the pointers of one version. Version 1 goes first, and version 2 takes its output.
pub const Restoring = struct {
    restorer: Restorer,
    version: u8,
    /// The form of each text that was added, or null if this version does not read it.
    forms: std.ArrayList(?Form) = .empty,
    done: usize = 0,

    pub fn init(arena: Allocator, hasher: *const Hasher, version: u8) Restoring {
        return .{ .restorer = .init(arena, hasher), .version = version };
    }

    pub fn add(self: *Restoring, text: []const u8, use: History.Use) (Allocator.Error || pointer.ParseError)!void {
        const arena = self.restorer.arena;
        const form: Form = if (self.version == 1 and !use.is_document) .message else try formOf(arena, text, use);
        if (form.version() != self.version) return self.forms.append(arena, null);
        try self.forms.append(arena, form);
        if (form != .json_string) return self.restorer.add(text, form, use.takes_pointers);
        var values: json_strings.Values = .{ .text = text };
        while (values.next()) |value| try self.restorer.add(value.content, form, use.takes_pointers);
    }

    /// Appends the next text as it was, unless it is as it came. Returns whether it did.
    /// Call `restorer.findQuotes` first, and give the texts in the order in which they were added.
    pub fn next(self: *Restoring, text: []const u8, out: *Output) Restorer.Error!bool {
        defer self.done += 1;
        const form = self.forms.items[self.done] orelse return false;
        if (form != .json_string) return self.restorer.next(form, out);
        const start = out.len;
        var changes = false;
        var values: json_strings.Values = .{ .text = text };
        while (values.next()) |value| {
            out.append(value.before);
            if (try self.restorer.next(form, out)) changes = true else out.append(value.content);
        }
        out.append(values.rest());
        if (!changes) out.len = start;
        return changes;
    }
};
