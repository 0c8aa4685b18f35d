//! The caller's room for the texts that change. What does not fit is counted, so that it can ask again.

const Output = @This();

const Form = @import("form.zig").Form;

room: []u8,
len: usize = 0,

pub fn append(out: *Output, bytes: []const u8) void {
    const end = out.len +| bytes.len;
    if (end <= out.room.len) @memcpy(out.room[out.len..end], bytes);
    out.len = end;
}

/// Every line of a text but its last has a line end, so the caller counts off the last one.
pub fn appendLine(out: *Output, line: []const u8, form: Form) void {
    out.append(line);
    out.append(form.lineEnd());
}
