//! The binary never decodes. A compressed file is cut into records like any other, which is hardly
//! ever what was meant, and as a `--seen` file it would subtract nothing in silence.

const std = @import("std");
const exit = @import("exit.zig");

const kinds = [_]struct { start: []const u8, name: []const u8, program: []const u8 }{
    .{ .start = "\x1f\x8b\x08", .name = "gzip", .program = "zcat" },
    .{ .start = "\x28\xb5\x2f\xfd", .name = "zstd", .program = "zstdcat" },
    .{ .start = "\xfd7zXZ\x00", .name = "xz", .program = "xzcat" },
    .{ .start = "\x5d\x00\x00", .name = "lzma", .program = "xzcat" },
    .{ .start = "\x04\x22\x4d\x18", .name = "LZ4", .program = "lz4cat" },
    .{ .start = "BZh", .name = "bzip2", .program = "bzcat" },
};

/// `head` is the start of the file. Where the output replaces an input, a cut would ruin its only copy.
pub inline fn warn(name: []const u8, head: []const u8, is_refused: bool) void {
    // Apart, so that a small run does not load the page of code that prints.
    inline for (kinds) |kind| if (head.len > 0 and head[0] == kind.start[0]) return warnIfCompressed(name, head, is_refused);
}

noinline fn warnIfCompressed(name: []const u8, head: []const u8, is_refused: bool) void {
    for (kinds) |kind| {
        if (!std.mem.startsWith(u8, head, kind.start)) continue;
        // Its first three bytes could begin a line of text.
        if (kind.start[0] == 'B' and !(head.len > 4 and std.mem.startsWith(u8, head[4..], "1AY&SY"))) continue;
        if (is_refused) exit.fail("{f} is compressed with {s}, and cutting it in place would ruin it; use audit dedup", .{ exit.shown(name), kind.name });
        var buffer: [1024]u8 = undefined;
        var line: std.Io.Writer = .fixed(&buffer);
        line.print("merlin-dedup: warning: {f} is compressed with {s}, and is read as it is; pipe it through {s}\n", .{
            exit.shown(name[0..@min(name.len, 200)]),
            kind.name,
            kind.program,
        }) catch {};
        exit.clearLine();
        return exit.say(line.buffered());
    }
}
