//! How the binary ends early. Any thread, or a signal handler, may end it: another thread can be
//! blocked on a pipe for ever, so nothing waits, and output is only ever put in place at the end.

const builtin = @import("builtin");
const std = @import("std");
const Io = std.Io;
const posix = std.posix;
const names = @import("names.zig");

pub const io = Io.Threaded.global_single_threaded.io();

const failure_status = 2;
const line_bytes_max = 8 << 10;

pub const Leftover = struct { dir: Io.Dir, name: [16]u8 };

/// Named temporary files, one for each of `-o` and `--duplicates`.
pub var leftovers: [2]?Leftover = @splat(null);
/// A progress line is on the terminal.
pub var must_clear_line = false;
var is_ending: std.atomic.Value(bool) = .init(false);

pub fn fail(comptime format: []const u8, arguments: anytype) noreturn {
    @branchHint(.cold);
    begin();
    var buffer: [line_bytes_max]u8 = undefined;
    var line: Io.Writer = .fixed(buffer[0 .. buffer.len - 1]);
    line.print("merlin-dedup: " ++ format, arguments) catch {};
    buffer[line.end] = '\n';
    say(buffer[0 .. line.end + 1]);
    std.process.exit(failure_status);
}

pub fn failOn(action: []const u8, path: []const u8, err: anyerror) noreturn {
    fail("cannot {s} {f}: {s}", .{ action, shown(path), describe(err) });
}

pub fn outOfMemory(err: error{ OutOfMemory, TooManyRecords }) noreturn {
    fail("{s}; give --memory a smaller size, to spill to disk", .{describe(err)});
}

/// Also what a fault in a mapped file means.
pub fn inputChanged() noreturn {
    fail("an input file shrank or became unreadable during the run", .{});
}

pub fn quietly() noreturn {
    begin();
    std.process.exit(0);
}

pub fn say(text: []const u8) void {
    Io.File.stderr().writeStreamingAll(io, text) catch {};
}

pub fn clearLine() void {
    if (must_clear_line) say("\r\x1b[K");
    must_clear_line = false;
}

/// Only the first caller returns, so there is one message.
fn begin() void {
    while (is_ending.swap(true, .acq_rel)) io.sleep(.fromSeconds(1), .awake) catch {};
    removeLeftovers();
    clearLine();
}

fn removeLeftovers() void {
    for (&leftovers) |*slot| if (slot.*) |*leftover| names.delete(leftover.dir, &leftover.name) catch {};
}

pub fn handleSignals() void {
    if (builtin.os.tag == .windows) return;
    // Ignored, these two come back as errors from the write.
    for ([_]posix.SIG{ .PIPE, .XFSZ }) |signal| handle(signal, posix.SIG.IGN, null);
    handle(.BUS, onBusError, null);
}

/// Only needed once a temporary file has a name.
pub fn cleanUpOnInterrupt() void {
    if (builtin.os.tag == .windows) return;
    for ([_]posix.SIG{ .INT, .TERM, .HUP, .QUIT }) |signal| {
        var old: posix.Sigaction = undefined;
        handle(signal, onInterrupt, &old);
        if (old.handler.handler == posix.SIG.IGN) handle(signal, posix.SIG.IGN, null); // As under nohup.
    }
}

fn handle(signal: posix.SIG, handler: ?posix.Sigaction.handler_fn, old: ?*posix.Sigaction) void {
    posix.sigaction(signal, &.{ .handler = .{ .handler = handler }, .mask = posix.sigemptyset(), .flags = 0 }, old);
}

fn onBusError(_: posix.SIG) callconv(.c) void {
    inputChanged();
}

fn onInterrupt(signal: posix.SIG) callconv(.c) void {
    removeLeftovers();
    handle(signal, posix.SIG.DFL, null);
    posix.raise(signal) catch {};
}

fn describe(err: anyerror) []const u8 {
    return switch (err) {
        error.FileNotFound => "no such file or folder",
        error.AccessDenied, error.PermissionDenied => "permission denied",
        error.IsDir => "it is a folder",
        error.NotDir => "part of the path is not a folder",
        error.NameTooLong => "the name is too long",
        error.SymLinkLoop => "too many symbolic links",
        error.NoSpaceLeft => "no space left on the device",
        error.DiskQuota => "disk quota exceeded",
        error.FileTooBig => "the file is too large",
        error.ReadOnlyFileSystem => "the file system is read-only",
        error.InputOutput => "input/output error",
        error.NotOpenForReading, error.NotOpenForWriting => "it is not open",
        error.BrokenPipe => "its reader closed it",
        error.ProcessFdQuotaExceeded, error.SystemFdQuotaExceeded => "too many open files",
        error.OutOfMemory, error.SystemResources => "out of memory",
        error.TooManyRecords => "more distinct records than the index can hold",
        else => @errorName(err),
    };
}

/// Users' text for a message: control characters and stray bytes come out as `\xNN`.
pub fn shown(text: []const u8) Shown {
    return .{ .text = text };
}

const Shown = struct {
    text: []const u8,

    pub fn format(self: Shown, out: *Io.Writer) Io.Writer.Error!void {
        var rest = self.text;
        while (rest.len > 0) {
            const len = printableLen(rest);
            if (len == 0) try out.print("\\x{x:0>2}", .{rest[0]}) else try out.writeAll(rest[0..len]);
            rest = rest[@max(len, 1)..];
        }
    }

    fn printableLen(text: []const u8) usize {
        const len = std.unicode.utf8ByteSequenceLength(text[0]) catch return 0;
        if (len > text.len or !std.unicode.utf8ValidateSlice(text[0..len])) return 0;
        const is_control = text[0] < ' ' or text[0] == 0x7f or (text[0] == 0xc2 and text[1] < 0xa0);
        return if (is_control) 0 else len;
    }
};

test "shown text cannot drive a terminal" {
    try std.testing.expectFmt("é\\x1b[2J\\x0a\\xc2\\x9b\\xff", "{f}", .{shown("é\x1b[2J\n\u{9b}\xff")});
}
