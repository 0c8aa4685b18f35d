//! How much memory a run may use: `--memory`, or a share of what the system has free.

const Budget = @This();

const builtin = @import("builtin");
const std = @import("std");
const io = @import("exit.zig").io;

/// Null until a run is large enough for the system to be worth asking.
limit_bytes: ?usize,

const unasked_bytes_max = 16 << 20;
const file_bytes_max = 8 << 10;

pub fn allows(budget: *Budget, bytes: usize) bool {
    return (budget.limit_bytes == null and bytes <= unasked_bytes_max) or bytes <= budget.limit();
}

pub fn limit(budget: *Budget) usize {
    if (budget.limit_bytes == null) budget.limit_bytes = @max(unasked_bytes_max, availableBytes() / 4 * 3);
    return budget.limit_bytes.?;
}

fn availableBytes() usize {
    const unknown = std.math.maxInt(usize);
    if (builtin.os.tag != .linux) return (std.process.totalSystemMemory() catch unknown) / 3 * 2;
    const root: std.Io.Dir = .cwd();
    var bytes = (readNumber(root, "/proc/meminfo", "MemAvailable:") orelse unknown) *| 1024;
    if (std.posix.getrlimit(.AS)) |address_space| bytes = @min(bytes, address_space.cur / 3 * 2) else |_| {}
    var buffer: [file_bytes_max]u8 = undefined;
    return @min(bytes, cgroupRoom(root, "/sys/fs/cgroup", root.readFile(io, "/proc/self/cgroup", &buffer) catch ""));
}

/// The least room in any cgroup above this process. Page cache is given back on demand, so only
/// anonymous memory counts as used.
fn cgroupRoom(root: std.Io.Dir, mount: []const u8, membership: []const u8) usize {
    var room: usize = std.math.maxInt(usize);
    var lines = std.mem.tokenizeScalar(u8, membership, '\n');
    while (lines.next()) |line| {
        const controllers, var group = std.mem.cutScalar(u8, (std.mem.cutScalar(u8, line, ':') orelse continue)[1], ':') orelse continue;
        const is_v2 = controllers.len == 0;
        if (!is_v2 and !std.mem.eql(u8, controllers, "memory")) continue;
        while (true) : (group = std.Io.Dir.path.dirnamePosix(group) orelse break) {
            var buffer: [file_bytes_max]u8 = undefined;
            const path = std.fmt.bufPrint(&buffer, "{s}/{s}{s}", .{ mount, controllers, group }) catch continue;
            const dir = root.openDir(io, path, .{}) catch continue;
            defer dir.close(io);
            const max = readNumber(dir, if (is_v2) "memory.max" else "memory.limit_in_bytes", "") orelse continue;
            room = @min(room, max -| (readNumber(dir, "memory.stat", if (is_v2) "anon" else "total_rss") orelse 0));
        }
    }
    return room;
}

/// The number after the word `label`, or the file's first word if `label` is empty.
fn readNumber(dir: std.Io.Dir, path: []const u8, label: []const u8) ?usize {
    var buffer: [file_bytes_max]u8 = undefined;
    var words = std.mem.tokenizeAny(u8, dir.readFile(io, path, &buffer) catch return null, " \n");
    if (label.len > 0) while (!std.mem.eql(u8, words.next() orelse return null, label)) {};
    return std.fmt.parseUnsigned(usize, words.next() orelse return null, 10) catch null;
}

test "the tightest cgroup decides, in either version" {
    var tmp = std.testing.tmpDir(.{});
    defer tmp.cleanup();
    for ([_][2][]const u8{
        .{ "cg/pod/memory.max", "1000\n" },
        .{ "cg/pod/memory.stat", "file 700\nanon 100\n" },
        .{ "cg/pod/job/memory.max", "max\n" },
        .{ "cg/memory/memory.limit_in_bytes", "500\n" },
    }) |file| {
        try tmp.dir.createDirPath(io, std.Io.Dir.path.dirname(file[0]).?);
        try tmp.dir.writeFile(io, .{ .sub_path = file[0], .data = file[1] });
    }
    try std.testing.expectEqual(900, cgroupRoom(tmp.dir, "cg", "0::/pod/job\n"));
    try std.testing.expectEqual(500, cgroupRoom(tmp.dir, "cg", "5:cpu:/pod\n4:memory:/not/mounted\n"));
    try std.testing.expectEqual(std.math.maxInt(usize), cgroupRoom(tmp.dir, "cg", "0::/\n"));
}
