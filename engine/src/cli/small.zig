//! The start of a plain run, with no set-up: a prompt's chunks are done before the pipeline has its
//! first page of memory. An input that turns out larger is handed over, and the pipeline starts it again.

const std = @import("std");
const assert = std.debug.assert;
const core = @import("../core.zig");
const Input = @import("Input.zig");
const Options = @import("Options.zig");
const Outputs = @import("Outputs.zig");
const Pipeline = @import("Pipeline.zig");
const Sink = @import("Sink.zig");
const compressed = @import("compressed.zig");

pub const bytes_max = 60 << 10;
const keys_max = 128;

/// Side by side, because each page that is touched costs as much as the rest of the work.
var space: extern struct {
    slots: [2 * keys_max]Slot,
    text: [bytes_max]u8,
} align(4096) = undefined;

/// Where a key is in the text.
const Slot = extern struct {
    start: u16,
    len: u16,

    const free = std.math.maxInt(u16);
};

/// An option that chooses a route gets that route.
pub fn suits(options: *const Options) bool {
    return options.inputs.len == 1 and options.seen.len == 0 and options.fields.len == 0 and options.duplicates == null and !options.count and
        options.threads == null and options.isa == null and options.memory_bytes == null and options.fingerprint_bits == core.Hasher.bits_max;
}

pub const Outcome = union(enum) {
    done: Pipeline.Counts,
    /// All that has been read. The sink has had the first of its survivors.
    outgrown: []const u8,
};

pub fn run(options: *const Options, input: *Input, outputs: *Outputs) Outcome {
    assert(suits(options));
    if (input.opened) |stat| if (stat.size - input.position >= bytes_max) return .{ .outgrown = "" };
    // So few keys are quick even if they all collide, so the seed needs no secret.
    const hasher: core.Hasher = .init(.baseline, 0, core.Hasher.bits_max);
    @memset(&space.slots, .{ .start = Slot.free, .len = 0 });
    var counts: Pipeline.Counts = .{};
    var text: []const u8 = space.text[0..0];
    var start: usize = 0;
    while (text.len < bytes_max) {
        var searched = text.len - start;
        const count = input.read(space.text[text.len..]);
        text.len += count;
        var runs: Runs = .{ .sink = &outputs.survivors };
        defer runs.flush();
        while (start < text.len) : (searched = 0) {
            const len = options.split.firstEnd(text[start..], searched);
            if (len == null and count > 0) break;
            if (counts.totals.unique_count == keys_max) return .{ .outgrown = text };
            const record = text[start..][0 .. len orelse text.len - start];
            var key = record[0 .. record.len - if (len == null) 0 else options.split.delimiter().len];
            if (options.strip_cr) key = std.mem.cutSuffix(u8, key, "\r") orelse key;
            if (add(&hasher, key)) {
                runs.add(record);
                counts.totals.unique_count += 1;
            }
            counts.records += 1;
            start += record.len;
        }
        counts.bytes_in = text.len;
        if (count > 0) continue;
        input.close();
        compressed.warn(input.name, text, outputs.replaces_input);
        return .{ .done = counts };
    }
    return .{ .outgrown = text };
}

/// Whether it is new.
fn add(hasher: *const core.Hasher, key: []const u8) bool {
    var at: usize = @intCast(hasher.of(.of(key)) % space.slots.len);
    while (space.slots[at].start != Slot.free) : (at = (at + 1) % space.slots.len) {
        if (hasher.kernel.same(.of(key), .of(space.text[space.slots[at].start..][0..space.slots[at].len]))) return false;
    }
    space.slots[at] = .{ .start = @intCast(key.ptr - &space.text), .len = @intCast(key.len) };
    return true;
}

/// Survivors that touch go out as one piece.
const Runs = struct {
    sink: *Sink,
    pieces: [16]std.posix.iovec_const = undefined,
    count: usize = 0,

    fn add(runs: *Runs, record: []const u8) void {
        if (runs.count > 0) {
            const last = &runs.pieces[runs.count - 1];
            if (last.base + last.len == record.ptr) {
                last.len += record.len;
                return;
            }
        }
        if (runs.count == runs.pieces.len) runs.flush();
        runs.pieces[runs.count] = .{ .base = record.ptr, .len = record.len };
        runs.count += 1;
    }

    fn flush(runs: *Runs) void {
        runs.sink.writePieces(runs.pieces[0..runs.count]);
        runs.count = 0;
    }
};
