//! One open input. A large regular file is mapped, so that the index can point into it; anything
//! else is read. A regular file is taken as it was when opened: what is appended later is left.

const Input = @This();

const builtin = @import("builtin");
const std = @import("std");
const assert = std.debug.assert;
const Io = std.Io;
const posix = std.posix;
const exit = @import("exit.zig");
const io = exit.io;

name: []const u8,
file: Io.File,
/// Known only on Linux.
is_pipe: bool = false,
/// Null for a pipe, a device or a file of /proc, which end when a read says so.
opened: ?Io.File.Stat,
mapping: ?[]align(std.heap.page_size_min) const u8 = null,
/// Of the mapping's first and last bytes, which tell a file that grew from one written anew.
edges_digest: u64 = 0,
position: u64 = 0,
/// A terminal would give more after its end, if it were asked again.
is_at_end: bool = false,

const edge_bytes = 4096;
const pipe_bytes = 1 << 20;

/// The size if there is one. Fails now for a path that would fail halfway through the output.
pub fn probe(path: []const u8) ?u64 {
    // The next file to be opened would take its number, and be read in its place.
    if (builtin.os.tag != .windows and isStdin(path) and posix.errno(posix.system.fcntl(0, posix.F.GETFD, @as(usize, 0))) == .BADF) {
        exit.fail("cannot read standard input: it is closed", .{});
    }
    const stat = statOf(path) catch |err| {
        if (err == error.FileNotFound) exit.failOn("read", path, err);
        return null;
    };
    if (stat.kind == .directory) exit.failOn("read", nameOf(path), error.IsDir);
    return if (stat.kind == .file) stat.size else null;
}

pub fn statOf(path: []const u8) !Io.File.Stat {
    return if (isStdin(path)) Io.File.stdin().stat(io) else Io.Dir.cwd().statFile(io, path, .{});
}

/// Under any name, such as /proc/self/fd/0.
pub fn isPipeAmong(path: []const u8, others: []const []const u8) bool {
    const own = statOf(path) catch return false;
    if (builtin.os.tag == .windows or own.kind != .named_pipe) return false;
    for (others) |name| {
        const other = statOf(name) catch continue;
        if (other.kind == .named_pipe and other.inode == own.inode and own.inode != 0) return true;
    }
    return false;
}

pub fn open(path: []const u8) Input {
    const file: Io.File = if (isStdin(path)) .stdin() else Io.Dir.cwd().openFile(io, path, .{}) catch |err| exit.failOn("read", path, err);
    const is_pipe = isPipe(file);
    const stat = if (is_pipe) null else file.stat(io) catch null;
    const is_sized = stat != null and stat.?.kind == .file and stat.?.size > 0;
    var input: Input = .{ .name = nameOf(path), .file = file, .is_pipe = is_pipe, .opened = if (is_sized) stat else null };
    if (builtin.os.tag != .windows and is_sized and isStdin(path)) {
        // A shell may have read a header from it already.
        const offset = posix.system.lseek(file.handle, 0, posix.SEEK.CUR);
        if (posix.errno(offset) == .SUCCESS) input.position = @min(@as(u64, @intCast(offset)), stat.?.size);
    }
    return input;
}

/// This and `readSome` call the system directly, which spares a small run the pages of `Io`'s code.
fn isPipe(file: Io.File) bool {
    return builtin.os.tag == .linux and std.os.linux.errno(std.os.linux.fcntl(file.handle, std.os.linux.F.GETPIPE_SZ, 0)) == .SUCCESS;
}

/// An error is left to `Io` to name. A pipe gives it again, where a socket might not.
fn readSome(input: *const Input, buffer: []u8) Io.File.ReadStreamingError!usize {
    if (builtin.os.tag == .linux and input.is_pipe) {
        const count = std.os.linux.read(input.file.handle, buffer.ptr, buffer.len);
        if (std.os.linux.errno(count) == .SUCCESS) return if (count == 0) error.EndOfStream else count;
    }
    return input.file.readStreaming(io, &.{buffer});
}

/// Fewer and larger transfers for a pipe that proves busy. Harmless if refused.
pub fn widenPipe(file: Io.File) void {
    if (builtin.os.tag == .linux) _ = std.os.linux.fcntl(file.handle, std.os.linux.F.SETPIPE_SZ, pipe_bytes);
}

pub fn isStdin(path: []const u8) bool {
    return std.mem.eql(u8, path, "-");
}

fn nameOf(path: []const u8) []const u8 {
    return if (isStdin(path)) "standard input" else path;
}

pub fn tryMap(input: *Input) void {
    if (builtin.os.tag == .windows) return;
    const size = input.opened.?.size;
    input.mapping = posix.mmap(null, size, .{ .READ = true }, .{ .TYPE = .SHARED }, input.file.handle, 0) catch return;
    input.edges_digest = input.digestEdges();
    _ = posix.system.lseek(input.file.handle, @intCast(size), posix.SEEK.SET); // As if it had been read.
}

fn digestEdges(input: *const Input) u64 {
    const text = input.mapping.?;
    return std.hash.Wyhash.hash(std.hash.Wyhash.hash(0, text[0..@min(edge_bytes, text.len)]), text[text.len -| edge_bytes..]);
}

/// Waits for at least one byte. 0 is the end.
pub fn read(input: *Input, buffer: []u8) usize {
    assert(buffer.len > 0 and input.mapping == null);
    const wanted = if (input.opened) |stat| @min(buffer.len, stat.size - input.position) else buffer.len;
    while (wanted > 0 and !input.is_at_end) {
        const count = input.readSome(buffer[0..wanted]) catch |err| switch (err) {
            error.EndOfStream => break,
            error.WouldBlock => {
                awaitReady(input.file, .in);
                continue;
            },
            else => exit.failOn("read", input.name, err),
        };
        input.position += count;
        if (count > 0) return count;
    }
    input.is_at_end = true;
    return 0;
}

/// For a descriptor that another program left non-blocking.
pub fn awaitReady(file: Io.File, direction: enum { in, out }) void {
    if (builtin.os.tag == .windows) return;
    var watched = [_]posix.pollfd{.{ .fd = file.handle, .events = if (direction == .in) posix.POLL.IN else posix.POLL.OUT, .revents = 0 }};
    _ = posix.poll(&watched, -1) catch {};
}

/// Fails if the file has changed under us, other than by growing.
pub fn close(input: *Input) void {
    if (input.opened) |before| {
        const after = input.file.stat(io) catch |err| exit.failOn("read", input.name, err);
        if (after.size < before.size) exit.fail("{f} shrank during the run", .{exit.shown(input.name)});
        const was_rewritten = after.size == before.size and after.mtime.nanoseconds != before.mtime.nanoseconds;
        if (input.mapping != null and (was_rewritten or input.digestEdges() != input.edges_digest)) {
            exit.fail("{f} changed during the run", .{exit.shown(input.name)});
        }
    }
    if (input.file.handle != Io.File.stdin().handle) input.file.close(io);
}

pub fn unmap(input: *Input) void {
    if (builtin.os.tag != .windows) posix.munmap(input.mapping.?);
}
