//! CSV, whole and damaged, against a parser that takes a character at a time.

const std = @import("std");
const Case = @import("../fuzz/Case.zig");
const json_model = @import("../fuzz/json_model.zig");
const Batch = @import("Batch.zig");
const blocks = @import("blocks_fuzz.zig");
const parse = @import("parse.zig");
const write = @import("write.zig");

const Cells = []const []const u8;

pub fn run(case: *Case) !void {
    var syntax: Batch.Syntax = .{
        .format = .csv,
        .quotes = !case.oneIn(4),
        .keeps_escapes = case.oneIn(2),
        .delimiter = .of(case.word(&.{ ",", ",", "\t", "§", "│" })),
        .cell_count = 1 + case.size(5),
    };
    syntax.cell_count_min = 1 + case.below(syntax.cell_count);
    if (case.oneIn(3)) syntax.escape, syntax.escapes_bare_cells = .{ '\\', case.oneIn(2) };
    if (case.oneIn(4)) syntax.key_cell_count = case.below(syntax.cell_count + 1);
    try blocks.randomFields(case, &syntax, &.{ "[", "," });
    for (syntax.fields()) |*field| field.column = case.below(syntax.cell_count);
    if (syntax.field_count > 1 or case.oneIn(4)) syntax.key_end = .of("]");

    const text = try randomFile(case, &syntax);
    var rewritten: Case.Text = .empty;
    const expected = rowsOf(case, &syntax, text, &rewritten) catch null;
    try blocks.expectRows(case, &syntax, text, expected);
    if (expected == null) return;

    const hasher = case.hasher(0);
    const batch: *Batch = try .create(case.memory.allocator(), &hasher);
    defer batch.destroy();
    try parse.block(batch, &syntax, text, true);
    try write.cells(batch, &syntax, &.{ syntax.cell_count - 1, 0 }, ";", "\r\n");
    try Case.expectBytes(rewritten.items, batch.out.items);
}

fn randomFile(case: *Case, syntax: *const Batch.Syntax) ![]const u8 {
    const delimiter = syntax.delimiter.bytes();
    // "¢" and "┐" begin as two of the delimiters do.
    const plain = [_][]const u8{ "a", " ", "¢", "┐", "\\", "\x01", "b\"", "a plain run of more than thirty-two bytes" };
    const marks = [_][]const u8{ delimiter, "\n", "\r", "\r\n", "\"\"", "\\\\", "a", "a plain run of more than thirty-two bytes" };
    var text: Case.Text = .empty;
    for (0..case.size(20)) |_| {
        for (0..if (case.oneIn(10)) 0 else syntax.cell_count_min + case.below(syntax.cell_count - syntax.cell_count_min + 1)) |column| {
            if (column > 0) try case.add(&text, delimiter);
            const is_quoted = syntax.quotes and case.oneIn(2);
            try case.add(&text, if (is_quoted) try case.join(&.{ "\"", try case.words(&marks, case.size(5)), "\"" }) else try case.words(&plain, case.size(4)));
        }
        if (case.oneIn(10)) try case.add(&text, delimiter);
        try case.add(&text, case.word(&.{ "\n", "\r\n", "\r" }));
    }
    var file: []const u8 = text.items;
    while (case.oneIn(3)) file = try case.damaged(file, &.{ "\"", "\\", "\\\"", "\n", "\r", delimiter, "\xff", "a" });
    return file;
}

/// Takes one row from `rest`.
fn cellsOf(case: *Case, syntax: *const Batch.Syntax, rest: *[]const u8) !Cells {
    var cells: std.ArrayList([]const u8) = .empty;
    var cell: Case.Text = .empty;
    var state: enum { start, bare, quoted, closed } = .start;
    while (true) {
        if (state != .closed and isEscape(syntax, rest.*, state == .quoted)) {
            if (rest.len == 2 and (rest.*[1] == '\n' or rest.*[1] == '\r')) return error.Malformed;
            rest.* = rest.*[1..];
            if (state == .start) state = .bare;
        } else if (state == .quoted) {
            if (rest.len == 0) return error.Malformed;
            if (take(rest, "\"\"")) {
                try case.add(&cell, "\"");
                continue;
            } else if (take(rest, "\"")) {
                state = .closed;
                continue;
            }
        } else if (state == .start and syntax.quotes and take(rest, "\"")) {
            state = .quoted;
            continue;
        } else {
            const ends_row = rest.len == 0 or take(rest, "\r\n") or take(rest, "\n") or take(rest, "\r");
            if (ends_row or take(rest, syntax.delimiter.bytes())) {
                try cells.append(case.arena, cell.items);
                if (ends_row) return cells.items;
                cell, state = .{ .empty, .start };
                continue;
            }
            if (state == .closed) return error.Malformed;
            state = .bare;
        }
        try case.add(&cell, rest.*[0..1]);
        rest.* = rest.*[1..];
    }
}

fn isEscape(syntax: *const Batch.Syntax, rest: []const u8, is_quoted: bool) bool {
    if (syntax.escape == 0 or rest.len == 0 or rest[0] != syntax.escape) return false;
    const marks = [_][]const u8{ "\\", "\"", "\n", "\r", syntax.delimiter.bytes() };
    for (marks[0..if (is_quoted) 2 else if (syntax.escapes_bare_cells) marks.len else 0]) |mark| {
        if (std.mem.startsWith(u8, rest[1..], mark)) return true;
    }
    return false;
}

fn take(rest: *[]const u8, text: []const u8) bool {
    rest.* = std.mem.cutPrefix(u8, rest.*, text) orelse return false;
    return true;
}

fn rowsOf(case: *Case, syntax: *const Batch.Syntax, text: []const u8, rewritten: *Case.Text) ![]const blocks.Row {
    if (!std.unicode.utf8ValidateSlice(text)) return error.Malformed;
    var rows: std.ArrayList(blocks.Row) = .empty;
    var rest = text;
    var place = syntax.place;
    while (rest.len > 0) {
        const start = rest;
        const cells = try cellsOf(case, syntax, &rest);
        const row = try rows.addOne(case.arena);
        row.* = .{ .text = start[0 .. start.len - rest.len], .place = place, .kind = .blank };
        place += std.mem.count(u8, row.text, "\n") + std.mem.count(u8, row.text, "\r") - std.mem.count(u8, row.text, "\r\n");
        const bare = if (syntax.cell_count == 1) row.text else try std.mem.replaceOwned(u8, case.arena, row.text, syntax.delimiter.bytes(), "");
        if (std.mem.trim(u8, bare, if (syntax.cell_count == 1) "\r\n" else " \t\r\n").len == 0) continue;
        if (cells.len < syntax.cell_count_min) return error.Malformed;
        for (cells, 0..) |cell, column| if (column >= syntax.cell_count and cell.len > 0) return error.Malformed;
        row.kind = .keyless;
        if (cells.len >= syntax.key_cell_count) row.kind, row.key = try keyOf(case, syntax, cells);
        try rewritten.print(case.arena, "\"{s}\";\"{s}\"\r\n", .{ try doubled(case, cellAt(cells, syntax.cell_count - 1)), try doubled(case, cells[0]) });
    }
    return rows.items;
}

fn keyOf(case: *Case, syntax: *const Batch.Syntax, cells: Cells) !struct { Batch.Kind, []const u8 } {
    if (syntax.key_end.len == 0) {
        const cell = cellAt(cells, syntax.fields()[0].column);
        return .{ .string, if (syntax.keeps_escapes) try doubled(case, cell) else cell };
    }
    var key: Case.Text = .empty;
    for (syntax.fields()) |field| try key.print(case.arena, "{s}{s}", .{ field.text.bytes(), try json_model.quoted(case, cellAt(cells, field.column)) });
    return .{ .json, try case.join(&.{ key.items, syntax.key_end.bytes() }) };
}

fn cellAt(cells: Cells, column: usize) []const u8 {
    return if (column < cells.len) cells[column] else "";
}

fn doubled(case: *Case, cell: []const u8) ![]const u8 {
    return std.mem.replaceOwned(u8, case.arena, cell, "\"", "\"\"");
}
