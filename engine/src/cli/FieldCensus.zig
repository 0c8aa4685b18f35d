//! Notices a `--field` that no row has, which is nearly always a typing mistake and would otherwise
//! pass every row through as keyless.

const FieldCensus = @This();

const std = @import("std");
const core = @import("../core.zig");
const Chunk = @import("Chunk.zig");
const exit = @import("exit.zig");

arena: std.heap.ArenaAllocator,
wanted: []const []const u8,
present: core.FieldKey.Fields = 0,
sampled_rows: usize = 0,
names: std.array_hash_map.String(void) = .empty,

const sampled_rows_max = 1000;
const names_max = 40;
const name_bytes_max = 80;

pub fn note(census: *FieldCensus, chunk: *Chunk) error{OutOfMemory}!void {
    census.present |= chunk.finder.present;
    chunk.finder.present = 0;
    if (census.firstMissing() == null) return;
    for (0..chunk.count) |position| {
        if (census.sampled_rows == sampled_rows_max) return;
        if (chunk.kind(position) == .blank) continue;
        census.sampled_rows += 1;
        census.sample(&chunk.finder, chunk.record(position)) catch |err| if (err == error.OutOfMemory) return error.OutOfMemory;
    }
}

fn sample(census: *FieldCensus, finder: *core.FieldKey, row: []const u8) core.FieldKey.Error!void {
    const arena = census.arena.allocator();
    var scanner = finder.scanRow(row);
    var more = scanner.peek() == '{' and try scanner.open('}');
    while (more and census.names.count() <= names_max) : (more = try scanner.advance('}')) {
        const whole = try finder.canonicalName((try scanner.member()).name);
        const name = whole[0..@min(whole.len, name_bytes_max)];
        if (!census.names.contains(name)) try census.names.put(arena, try arena.dupe(u8, name), {});
    }
}

fn firstMissing(census: *const FieldCensus) ?[]const u8 {
    const position = @ctz(~census.present);
    return if (position < census.wanted.len) census.wanted[position] else null;
}

pub fn check(census: *FieldCensus, source: []const u8) error{OutOfMemory}!void {
    const missing = exit.shown(census.firstMissing() orelse return);
    if (census.sampled_rows == 0) return;
    const names = census.names.keys();
    if (names.len == 0) exit.fail("no row of {s} has the field {f}, or any other", .{ source, missing });
    exit.fail("no row of {s} has the field {f}; the fields are {f}{s}", .{
        source,
        missing,
        exit.shown(try std.mem.join(census.arena.allocator(), ", ", names[0..@min(names.len, names_max)])),
        if (names.len > names_max) " and more" else "",
    });
}
