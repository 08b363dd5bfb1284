// Package iouring is a small binding of Linux's io_uring, for positioned reads
// and writes. Elsewhere, New returns an error.
//
// A Ring belongs to one goroutine at a time and takes no locks. It refers to
// every buffer from Queue until Reap has returned its completion, so the buffer
// lives on the heap and stays there while the kernel may touch it. A buffer in
// mapped memory must stay mapped for as long. No more operations are pending
// than the ring's depth, so neither of its queues can overflow.
package iouring

import "syscall"

// Config describes a new Ring.
type Config struct {
	// Depth is the most operations that may be pending.
	Depth int
	// Poll has a kernel thread take submissions without a system call (SQPOLL).
	Poll bool
	// Sibling, if not nil, is a polling ring whose thread the new one shares.
	Sibling *Ring
}

// Opcode is a kind of operation.
type Opcode uint8

// The operations, with the kernel's numbers.
const (
	Read  Opcode = 22
	Write Opcode = 23
)

// Operation is one read or write.
type Operation struct {
	Opcode Opcode
	File   int // descriptor
	Buffer []byte
	Offset int64
	Tag    int // returned in the Completion
}

// Completion is the result of an Operation, as pread or pwrite would give it:
// an error, or a count of bytes that may be short.
type Completion struct {
	Tag   int
	Bytes int
	Errno syscall.Errno
}
