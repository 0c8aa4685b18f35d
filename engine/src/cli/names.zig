//! Deleting and renaming files. On Windows the standard library asks for POSIX semantics, and
//! gives up on the "not implemented" with which Wine answers; the classic calls work there.

const builtin = @import("builtin");
const std = @import("std");
const Dir = std.Io.Dir;
const io = @import("exit.zig").io;

pub fn delete(dir: Dir, name: []const u8) !void {
    dir.deleteFile(io, name) catch |err| {
        if (builtin.os.tag != .windows or err != error.Unexpected) return err;
        var path: WidePath = undefined;
        if (DeleteFileW(try widen(&path, dir, name)) == 0) return error.AccessDenied;
    };
}

/// Replaces `new_name` if it exists.
pub fn rename(dir: Dir, old_name: []const u8, new_name: []const u8) !void {
    dir.rename(old_name, dir, new_name, io) catch |err| {
        if (builtin.os.tag != .windows or err != error.Unexpected) return err;
        var paths: [2]WidePath = undefined;
        const old = try widen(&paths[0], dir, old_name);
        if (MoveFileExW(old, try widen(&paths[1], dir, new_name), replace_existing) == 0) return error.AccessDenied;
    };
}

const path_units_max = 4096;
const WidePath = [path_units_max + 1]u16;
const replace_existing = 1;

extern "kernel32" fn DeleteFileW(path: [*:0]const u16) callconv(.winapi) c_int;
extern "kernel32" fn MoveFileExW(old: [*:0]const u16, new: [*:0]const u16, flags: u32) callconv(.winapi) c_int;

fn widen(wide: *WidePath, dir: Dir, name: []const u8) ![*:0]const u16 {
    var path: [path_units_max]u8 = undefined;
    const folder = std.mem.trimEnd(u8, path[0..try dir.realPath(io, &path)], "\\");
    const rest = std.fmt.bufPrint(path[folder.len..], "\\{s}", .{name}) catch return error.NameTooLong;
    const len = try std.unicode.wtf8ToWtf16Le(wide, path[0 .. folder.len + rest.len]);
    wide[len] = 0;
    return wide[0..len :0];
}
