//! Documents and JSON results restore to what they were, and JSON stays valid. Restoring damaged ones is safe.

const std = @import("std");
const Case = @import("../fuzz/Case.zig");
const History = @import("History.zig");
const Output = @import("Output.zig");
const conversation = @import("conversation.zig");
const json_strings = @import("json_strings.zig");

const pieces = [_][]const u8{ "\\n", "\\n", "\\n", "\\t", "\\\\", "\\\\n", "\\\"", "\\u00e9", "\\ud83d\\ude00", " ", "…", "1", "2", "step of the build ", "/a/long/path/to/a/file", "\\n[v2: 2 lines as above from '" };
const frames = [_][2][]const u8{ .{ "\"", "\"" }, .{ "{\"a\": \"", "\", \"b\": \"\"}" }, .{ "[\n{\"", "\" : 1}]" }, .{ "[\"", "" } };
const faults = [_][]const u8{ "9", "\\", "\"", "'", "\\n", "\\u" };

pub fn run(case: *Case) !void {
    const hasher = case.hasher(1000);
    const file = try case.arena.alloc([]const u8, 1 + case.below(500));
    for (file) |*piece| piece.* = case.word(&pieces);
    const texts = try case.arena.alloc([]const u8, 1 + case.below(6));
    const shorter = try case.arena.alloc([]const u8, texts.len);
    const uses = try case.arena.alloc(History.Use, texts.len);
    var history: History = try .init(case.arena, &hasher, .{ .is_careful = !case.oneIn(4) });
    for (texts, shorter, uses) |*text, *short, *use| {
        use.* = .{ .is_target = true, .is_from_tool = true, .takes_pointers = !case.oneIn(8), .is_document = case.oneIn(4) };
        const frame = case.pick([2][]const u8, &frames);
        const content = try case.join(file[case.size(file.len)..]);
        text.* = if (use.is_document) try std.mem.replaceOwned(u8, case.arena, content, "\\n", "\n") else try case.join(&.{ frame[0], content, frame[1] });
        var out: Output = .{ .room = try case.arena.alloc(u8, 2 * text.len + 1) };
        _ = try conversation.shorten(&history, text.*, use.*, &out);
        short.* = if (out.len == 0) text.* else out.room[0..out.len];
        const was_json = !use.is_document and try json_strings.isJson(case.arena, text.*);
        if (history.rules.is_careful and was_json and !try json_strings.isJson(case.arena, short.*)) return error.NoLongerJson;
    }
    for (texts, try restore(case, shorter, uses)) |text, restored| try Case.expectBytes(text, restored);

    const damaged = &shorter[case.below(shorter.len)];
    damaged.* = try case.damaged(damaged.*, &faults);
    // Python hands over only UTF-8. A refusal is as good as a result here.
    if (std.unicode.utf8ValidateSlice(damaged.*)) _ = restore(case, shorter, uses) catch {};
}

fn restore(case: *Case, shorter: []const []const u8, uses: []const History.Use) ![]const []const u8 {
    const hasher = case.hasher(1000);
    const texts = try case.arena.dupe([]const u8, shorter);
    for ([_]u8{ 1, 2 }) |version| {
        var restoring: conversation.Restoring = .init(case.arena, &hasher, version);
        for (texts, uses) |text, use| try restoring.add(text, use);
        try restoring.restorer.findQuotes();
        var out: Output = .{ .room = try case.arena.alloc(u8, 256 << 10) };
        for (texts) |*text| {
            const start = out.len;
            if (try restoring.next(text.*, &out)) text.* = out.room[start..out.len];
        }
    }
    return texts;
}
