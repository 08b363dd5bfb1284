// Package wal is the write-ahead log: opaque records in a series of numbered
// files, with group commit. After a crash, Replay yields a prefix of the
// records that includes every one reported durable.
//
// # Format
//
// Integers are little-endian, and checksums are CRC-32C. A file is a header and
// then fragments, which zeros may follow.
//
//	header    0       8         12         20          28         32
//	          | magic | version | store id | log number | checksum |
//
//	fragment  0        2         4          8     12     12+length
//	          | length | ^length | checksum | lag | data | 0xA5 |
//
// The data of a file's fragments, joined, is a stream of records, each a
// uvarint length and a payload. A record that the file ends within is dropped.
//
// A fragment never crosses a 512-byte sector; where a sector has no room for a
// byte of data, zeros pad it. Each sector after the first thus starts with a
// fragment, and a reader finds its footing after a hole without ever taking a
// payload for framing. The checksum covers the bytes after it, the store id,
// the log number and the fragment's offset, so it is valid in one place only.
//
// A fragment's offset less its lag is how much of the file had been synced when
// it was written. That is zero until the log before is durable to its end. A
// lag of 2^32-1 claims nothing.
//
// A fragment without data is the end marker of a log. It is written once the
// header and the name of the next log are durable. A log gets a successor only
// when it holds a durable record. If a log has no end marker, the records of
// later logs are dropped.
//
// # Torn or damaged
//
// A crash may lose any unsynced sectors, and a failed write may stop at any
// byte. Files are never recycled, so both leave zeros, or the end of the file,
// from some point to the end of a sector. A bad fragment of any other shape is
// damage, even in the very last record. So is a hole that a later fragment, in
// this log or the next, knows to have been synced, and so is a missing log.
//
// What cannot be told from a torn tail is damage of just that shape with no
// witness after it: a cut or a run of zeros in the last group to be synced, or
// one that takes all later groups with it.
//
// # Concurrency
//
// Append copies into a buffer. One goroutine at a time holds the write turn, to
// frame what is buffered and hand it to the file, and one the sync turn. A sync
// does not keep the write turn, so appends flow while the device is busy.
// Log.commit and the buffer's lanes are never held across I/O.
package wal
