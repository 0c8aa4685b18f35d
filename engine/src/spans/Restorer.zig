//! Puts back the lines that pointers stand for. Its input may be anyone's.
//!
//! It finds a quote's line in another way than `Openings` chose the quote, so it can check that choice.
//! A place is a position in `lines`. Texts must outlive the restorer, which frees nothing.

const Restorer = @This();

const std = @import("std");
const Allocator = std.mem.Allocator;
const Hasher = @import("../core/Hasher.zig");
const Form = @import("form.zig").Form;
const Output = @import("Output.zig");
const line_map = @import("line_map.zig");
const LineMap = line_map.LineMap;
const chars = @import("chars.zig");
const pointer = @import("pointer.zig");

arena: Allocator,
context: line_map.Context,
/// Every line that the model sees, with a border after each text.
lines: std.ArrayList(Line) = .empty,
/// The quotes of all pointers, by their openings.
quotes: LineMap(*Endings),
/// The first place that `next` has not passed.
done: usize = 0,

pub const Error = error{ NoLine, SeveralLines, PastItsLines };

const Line = struct {
    text: []const u8,
    kind: union(enum) { plain, escaped, border, pointer: *const Link },
};
const Link = struct { pointer: pointer.Pointer, fits: *const Fits };
/// The first two places that a quote fits.
const Fits = struct { first: usize = nowhere, second: usize = nowhere };
const Endings = struct { lengths: Lengths = .empty, fits: LineMap(*Fits) };
const Lengths = std.ArrayList(usize);

const nowhere = std.math.maxInt(usize);

pub fn init(arena: Allocator, hasher: *const Hasher) Restorer {
    const context: line_map.Context = .{ .hasher = hasher };
    return .{ .arena = arena, .context = context, .quotes = .initContext(arena, context) };
}

pub fn add(restorer: *Restorer, text: []const u8, form: Form, takes_pointers: bool) (Allocator.Error || pointer.ParseError)!void {
    var pieces = form.lines(text);
    while (pieces.next()) |piece| {
        var line: Line = .{ .text = piece, .kind = .plain };
        if (takes_pointers and pointer.isMarked(piece, form)) {
            line.kind = if (piece[0] == '\\') .escaped else .{ .pointer = try restorer.link(try .parse(piece, form)) };
        }
        try restorer.lines.append(restorer.arena, line);
    }
    try restorer.lines.append(restorer.arena, .{ .text = "", .kind = .border });
}

fn link(restorer: *Restorer, parsed: pointer.Pointer) Allocator.Error!*const Link {
    const opening = try restorer.quotes.getOrPut(parsed.quote.opening);
    if (!opening.found_existing) {
        opening.value_ptr.* = try restorer.create(Endings, .{ .fits = .initContext(restorer.arena, restorer.context) });
    }
    const endings = opening.value_ptr.*;
    const ending = try endings.fits.getOrPut(parsed.quote.ending);
    if (!ending.found_existing) ending.value_ptr.* = try restorer.create(Fits, .{});
    try restorer.include(&endings.lengths, parsed.quote.ending.len);
    return restorer.create(Link, .{ .pointer = parsed, .fits = ending.value_ptr.* });
}

fn create(restorer: *Restorer, comptime T: type, value: T) Allocator.Error!*T {
    const item = try restorer.arena.create(T);
    item.* = value;
    return item;
}

fn include(restorer: *Restorer, lengths: *Lengths, length: usize) Allocator.Error!void {
    if (std.mem.findScalar(usize, lengths.items, length) == null) try lengths.append(restorer.arena, length);
}

/// Call it once, after the last `add`. A line is cut to each length of quote that shares its head,
/// so the number of quotes does not matter.
pub fn findQuotes(restorer: *Restorer) Allocator.Error!void {
    if (restorer.quotes.count() == 0) return;
    var head_len: usize = nowhere;
    var openings = restorer.quotes.keyIterator();
    while (openings.next()) |opening| head_len = @min(head_len, opening.len);
    var heads: LineMap(Lengths) = .initContext(restorer.arena, restorer.context);
    openings = restorer.quotes.keyIterator();
    while (openings.next()) |opening| {
        try restorer.include(try line_map.getOrPut(Lengths, &heads, opening.*[0..head_len], .empty), opening.len);
    }
    for (restorer.lines.items, 0..) |line, place| {
        const front = chars.trimStart(line.text);
        if (front.len < head_len or line.kind == .border) continue;
        for ((heads.get(front[0..head_len]) orelse continue).items) |opening_len| {
            if (opening_len > front.len) continue;
            const endings = restorer.quotes.get(front[0..opening_len]) orelse continue;
            const back = chars.trimEnd(front);
            for (endings.lengths.items) |ending_len| {
                if (ending_len > back.len) continue;
                const fits = endings.fits.get(back[back.len - ending_len ..]) orelse continue;
                if (fits.first == nowhere) fits.first = place else fits.second = @min(fits.second, place);
            }
        }
    }
}

/// Appends the next text as it was, unless it is as it came. Returns whether it did.
pub fn next(restorer: *Restorer, form: Form, out: *Output) Error!bool {
    const lines = restorer.lines.items;
    const start = restorer.done;
    var end = start;
    var changes = false;
    while (lines[end].kind != .border) : (end += 1) changes = changes or lines[end].kind != .plain;
    restorer.done = end + 1;
    if (!changes) return false;
    for (lines[start..end], start..) |line, place| switch (line.kind) {
        .plain => out.appendLine(line.text, form),
        .escaped => out.appendLine(line.text[form.backslash().len..], form),
        .pointer => |found| try restorer.follow(found, place, form, out),
        .border => unreachable,
    };
    out.len -= form.lineEnd().len;
    return true;
}

fn follow(restorer: *const Restorer, found: *const Link, place: usize, form: Form, out: *Output) Error!void {
    if (found.fits.first >= place) return error.NoLine;
    if (found.fits.second < place) return error.SeveralLines;
    const source = std.math.sub(usize, found.fits.first, found.pointer.lead) catch return error.PastItsLines;
    if (found.pointer.length > place - source) return error.PastItsLines;
    for (restorer.lines.items[source..][0..found.pointer.length]) |line| {
        if (line.kind == .border or line.kind == .pointer) return error.PastItsLines;
        var buffer: [pointer.number_bytes_max]u8 = undefined;
        const new = pointer.renumbered(line.text, found.pointer.shift, &buffer);
        for (0..new.spaces) |_| out.append(" ");
        out.append(new.digits);
        out.appendLine(new.rest, form);
    }
}
