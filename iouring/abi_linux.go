package iouring

import "unsafe"

// The structures and numbers of <linux/io_uring.h>. They are the same on every
// architecture, because each field is aligned to its own size.

const (
	setupSQPoll   = 1 << 1
	setupAttachWQ = 1 << 5

	featureSingleMmap     = 1 << 0
	featureCurrentPos     = 1 << 3 // came with Read and Write, in Linux 5.6
	featureSQPollNonFixed = 1 << 7 // polling of unregistered files, Linux 5.11

	enterGetEvents = 1 << 0
	enterSQWakeup  = 1 << 1

	flagNeedWakeup = 1 << 0

	queuesMmapOffset  = 0
	entriesMmapOffset = 0x10000000
)

// setupParams is struct io_uring_params.
type setupParams struct {
	sqEntries    uint32
	cqEntries    uint32
	flags        uint32
	_            uint32
	sqIdleMillis uint32
	features     uint32
	siblingFD    uint32
	_            [3]uint32
	sq           struct{ head, tail, _, _, flags, _, array, _, _, _ uint32 }
	cq           struct{ head, tail, _, _, _, entries, _, _, _, _ uint32 }
}

// submissionEntry is struct io_uring_sqe.
type submissionEntry struct {
	opcode   Opcode
	_        [3]uint8
	fd       int32
	offset   uint64
	address  uint64
	length   uint32
	_        uint32
	userData uint64
	_        [3]uint64
}

// completionEntry is struct io_uring_cqe.
type completionEntry struct {
	userData uint64
	result   int32
	_        uint32
}

// A wrong layout fails to compile.
var (
	_ [120]byte = [unsafe.Sizeof(setupParams{})]byte{}
	_ [40]byte  = [unsafe.Offsetof(setupParams{}.sq)]byte{}
	_ [80]byte  = [unsafe.Offsetof(setupParams{}.cq)]byte{}
	_ [64]byte  = [unsafe.Sizeof(submissionEntry{})]byte{}
	_ [8]byte   = [unsafe.Offsetof(submissionEntry{}.offset)]byte{}
	_ [32]byte  = [unsafe.Offsetof(submissionEntry{}.userData)]byte{}
	_ [16]byte  = [unsafe.Sizeof(completionEntry{})]byte{}
)
