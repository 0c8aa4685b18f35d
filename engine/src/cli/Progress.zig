//! One line on standard error for a long run, and only where a person is watching it.

const Progress = @This();

const std = @import("std");
const exit = @import("exit.zig");
const io = exit.io;

started: std.Io.Timestamp,
due_ms: i64 = first_ms,
output: std.Io.File,
is_enabled: bool = true,

const first_ms = 2000;
const interval_ms = 250;

pub fn show(progress: *Progress, stage: []const u8, done: u64, total: u64) void {
    if (!progress.is_enabled or total == 0) return;
    const elapsed_ms = progress.started.untilNow(io, .awake).toMilliseconds();
    if (elapsed_ms < progress.due_ms) return;
    progress.due_ms = elapsed_ms + interval_ms;
    if (!exit.must_clear_line) progress.is_enabled = progress.isWatched();
    if (!progress.is_enabled) return;
    var buffer: [80]u8 = undefined;
    exit.must_clear_line = true;
    exit.say(std.fmt.bufPrint(&buffer, "\rmerlin-dedup: {s} {d}%\x1b[K", .{ stage, @min(100, done * 100 / total) }) catch return);
}

/// Survivors that go to the terminal, at once or through a pager, must not be written over.
fn isWatched(progress: *const Progress) bool {
    const kind = (progress.output.stat(io) catch return false).kind;
    if (kind == .named_pipe or (progress.output.isTty(io) catch true)) return false;
    return std.Io.File.stderr().supportsAnsiEscapeCodes(io) catch false;
}
