//! Shortened texts restore to what they were. With a pointer or a text changed, the restorer agrees with a search of every line.

const std = @import("std");
const Case = @import("../fuzz/Case.zig");
const History = @import("History.zig");
const Output = @import("Output.zig");
const Restorer = @import("Restorer.zig");
const pointer = @import("pointer.zig");

const pieces = [_][]const u8{ "\n", "\n", "\n", "\n9:", "\n 10\t", "\n11:", " ", "é", "…", "\u{3000}", "😀", "step of the build ", "/a/long/path/to/a/file", "\n[v1: 2 line" };
const faults = [_][]const u8{ "0", "1", "9", "999999999", "-", "+", " ", "\"", "]", "\\", "…", "2 before ", ", renumbered -3," };

pub fn run(case: *Case) !void {
    const hasher = case.hasher(1000);
    const file = try case.arena.alloc([]const u8, 1 + case.below(500));
    for (file) |*piece| piece.* = case.word(&pieces);
    const texts = try case.arena.alloc([]const u8, 1 + case.below(6));
    const shorter = try case.arena.alloc([]const u8, texts.len);
    const uses = try case.arena.alloc(History.Use, texts.len);
    var history: History = try .init(case.arena, &hasher, .{ .bytes_min = case.size(300), .is_careful = case.oneIn(3) });
    for (texts, shorter, uses) |*text, *short, *use| {
        text.* = try case.join(file[case.size(file.len)..]);
        const is_target = !case.oneIn(8);
        use.* = .{ .is_target = is_target, .is_from_tool = case.oneIn(2), .takes_pointers = is_target and !case.oneIn(8) };
        var out: Output = .{ .room = try case.arena.alloc(u8, 2 * text.len + 1) };
        _ = try history.add(text.*, .message, use.*, &out);
        short.* = if (out.len == 0) text.* else out.room[0..out.len];
    }
    const whole = try std.mem.join(case.arena, "\x00", texts);
    try Case.expectBytes(whole, try restorePlainly(case, shorter, uses) orelse "refused");

    if (case.oneIn(2)) try damagePointer(case, &shorter[case.below(shorter.len)]);
    // As when a history is edited: a quote may then fit no line, or two.
    if (case.oneIn(3)) shorter[case.below(shorter.len)] = case.word(texts);
    case.mayFail();
    const found = while (true) break restore(case, shorter, uses) catch |err| if (err == error.OutOfMemory) continue else null;
    try Case.expectBytes(try restorePlainly(case, shorter, uses) orelse "refused", found orelse "refused");
}

fn damagePointer(case: *Case, text: *[]const u8) !void {
    const start = std.mem.findPos(u8, text.*, case.size(text.len), "[v1: ") orelse return;
    const end = std.mem.findScalarPos(u8, text.*, start, '\n') orelse text.len;
    const line = try case.damaged(text.*[start..end], &faults);
    if (!std.unicode.utf8ValidateSlice(line)) return; // Python hands over none such.
    text.* = try case.join(&.{ text.*[0..start], line, text.*[end..] });

    // What is taken for a pointer is what `print` would write, but for a plural or an empty ending.
    const printed = try (pointer.Pointer.parse(line, .message) catch return).print(case.arena, .message);
    var both = [_][]const u8{ line, printed };
    for (&both) |*one| for ([_][]const u8{ "s as above", " as above", pointer.ellipsis }) |loose| {
        one.* = try std.mem.replaceOwned(u8, case.arena, one.*, loose, "");
    };
    try Case.expectBytes(both[0], both[1]);
}

fn restore(case: *Case, texts: []const []const u8, uses: []const History.Use) ![]const u8 {
    var memory: std.heap.ArenaAllocator = .init(case.memory.allocator());
    defer memory.deinit();
    const hasher = case.hasher(1000);
    var restorer: Restorer = .init(memory.allocator(), &hasher);
    for (texts, uses) |text, use| try restorer.add(try case.guarded(text), .message, use.takes_pointers);
    try restorer.findQuotes();
    const restored = try case.arena.dupe([]const u8, texts);
    var out: Output = .{ .room = try case.arena.alloc(u8, 256 << 10) };
    for (restored) |*text| {
        const start = out.len;
        if (try restorer.next(.message, &out)) text.* = out.room[start..out.len];
    }
    return std.mem.join(case.arena, "\x00", restored);
}

const Shown = struct { line: []const u8, text_number: usize, is_pointer: bool };

/// Null if it is refused.
fn restorePlainly(case: *Case, texts: []const []const u8, uses: []const History.Use) !?[]const u8 {
    var shown: std.ArrayList(Shown) = .empty;
    const restored = try case.arena.dupe([]const u8, texts);
    for (restored, uses, 0..) |*text, use, number| {
        var lines: std.ArrayList([]const u8) = .empty;
        var given = std.mem.splitScalar(u8, text.*, '\n');
        while (given.next()) |line| {
            const is_marked = use.takes_pointers and pointer.isMarked(line, .message);
            const is_pointer = is_marked and line[0] != '\\';
            if (is_pointer) {
                const parsed = pointer.Pointer.parse(line, .message) catch return null;
                for (spanOf(parsed, shown.items) orelse return null) |old| try lines.append(case.arena, try renumbered(case, old.line, parsed.shift));
            } else try lines.append(case.arena, line[@intFromBool(is_marked)..]);
            try shown.append(case.arena, .{ .line = line, .text_number = number, .is_pointer = is_pointer });
        }
        text.* = try std.mem.join(case.arena, "\n", lines.items);
    }
    return try std.mem.join(case.arena, "\x00", restored);
}

fn spanOf(parsed: pointer.Pointer, shown: []const Shown) ?[]const Shown {
    var fit: ?usize = null;
    for (shown, 0..) |one, place| {
        const front = withoutSpace(one.line, std.mem.cutPrefix);
        if (!std.mem.startsWith(u8, front, parsed.quote.opening) or !std.mem.endsWith(u8, withoutSpace(front, std.mem.cutSuffix), parsed.quote.ending)) continue;
        if (fit != null) return null;
        fit = place;
    }
    const start = std.math.sub(usize, fit orelse return null, parsed.lead) catch return null;
    if (start + parsed.length > shown.len) return null;
    const span = shown[start..][0..parsed.length];
    for (span) |one| if (one.is_pointer or one.text_number != shown[fit.?].text_number) return null;
    return span;
}

fn withoutSpace(line: []const u8, comptime cut: anytype) []const u8 {
    for ([_][]const u8{ " ", "\t", "\u{3000}" }) |space| if (cut(u8, line, space)) |rest| return withoutSpace(rest, cut);
    return line;
}

fn renumbered(case: *Case, line: []const u8, shift: i64) ![]const u8 {
    const start = std.mem.findNone(u8, line, " ") orelse return line;
    const end = std.mem.findNonePos(u8, line, start, "0123456789") orelse return line;
    if (end == start or end - start > 9 or line[start] == '0' or std.mem.findScalar(u8, "-:|\t ", line[end]) == null) return line;
    const digits = try case.print("{d}", .{try std.fmt.parseInt(i64, line[start..end], 10) + shift});
    return case.join(&.{ try case.words(&.{" "}, if (start == 0) 0 else end -| digits.len), digits, line[end..] });
}
