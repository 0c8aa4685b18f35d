//! The survivors' output and, with `--duplicates`, that of the records cut.

const Outputs = @This();

const std = @import("std");
const Chunk = @import("Chunk.zig");
const Destination = @import("Destination.zig");
const Options = @import("Options.zig");
const Sink = @import("Sink.zig");
const exit = @import("exit.zig");

survivors: Sink,
repeats: ?Sink = null,
is_counting: bool,
replaces_input: bool = false,

pub fn open(gpa: std.mem.Allocator, arena: std.mem.Allocator, options: *const Options) Outputs {
    var outputs: Outputs = .{ .is_counting = options.count, .survivors = .{
        .gpa = gpa,
        .destination = .open(arena, options.output, &exit.leftovers[0]),
        .delimiter = options.split.delimiter(),
        .may_be_closed = true,
    } };
    if (outputs.survivors.destination.replacesAny(options.seen)) exit.fail("the output would replace a --seen file; to add to it, append with >>", .{});
    if (outputs.survivors.destination.replacesAny(options.inputs)) {
        outputs.survivors.destination.staged.?.earlier.?.is_input = true;
        outputs.replaces_input = true;
    }
    var repeats = outputs.survivors;
    repeats.destination = .open(arena, options.duplicates orelse return outputs, &exit.leftovers[1]);
    if (repeats.destination.isSame(outputs.survivors.destination)) exit.fail("--duplicates and the output are the same file", .{});
    if (repeats.destination.replacesAny(options.inputs) or repeats.destination.replacesAny(options.seen)) {
        exit.fail("--duplicates {f} is also an input; choose another name", .{exit.shown(repeats.destination.name)});
    }
    outputs.survivors.may_be_closed = repeats.destination.staged == null;
    repeats.may_be_closed = outputs.survivors.destination.staged == null;
    outputs.repeats = repeats;
    return outputs;
}

/// A `count` of 0 means that the record is cut.
pub fn writeRecord(outputs: *Outputs, kind: Chunk.Kind, count: u64, record: []const u8) error{OutOfMemory}!void {
    if (count > 0) return outputs.survivors.writeRecord(if (outputs.is_counting and kind != .blank) count else null, record);
    if (outputs.repeats) |*repeats| try repeats.writeRecord(null, record);
}

pub fn flush(outputs: *Outputs) void {
    outputs.survivors.flush();
    if (outputs.repeats) |*repeats| repeats.flush();
}

/// What was cut is saved first, in case the output replaces an input.
pub fn commit(outputs: *Outputs) void {
    if (outputs.repeats) |repeats| repeats.destination.prepare();
    outputs.survivors.destination.prepare();
    if (outputs.repeats) |*repeats| repeats.destination.checkEarlier();
    outputs.survivors.destination.checkEarlier();
    if (outputs.repeats) |repeats| repeats.destination.commit();
    outputs.survivors.destination.commit();
}
