package iouring

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

const depth = 6 // not a power of two, so that slots and entries differ

func eachRing(t *testing.T, test func(t *testing.T, ring *Ring, fd int)) {
	for name, poll := range map[string]bool{"plain": false, "poll": true} {
		t.Run(name, func(t *testing.T) {
			ring, err := New(Config{Depth: depth, Poll: poll})
			if err != nil {
				t.Skip(err)
			}
			file, err := os.Create(filepath.Join(t.TempDir(), "file"))
			if err != nil {
				t.Fatal(err)
			}
			test(t, ring, int(file.Fd()))
			for _, err := range []error{ring.Close(), ring.Close(), file.Close()} {
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
}

// run returns the completions of ops, in the order of ops.
func run(t *testing.T, ring *Ring, ops ...Operation) []Completion {
	t.Helper()
	for i, op := range ops {
		if op.Tag = i; !ring.Queue(op) {
			t.Fatalf("the ring is full after %d operations", i)
		}
	}
	ring.Submit(len(ops))
	completions := make([]Completion, len(ops))
	for range ops {
		completion, ok := ring.Reap()
		if !ok {
			t.Fatal("Submit returned early")
		}
		completions[completion.Tag] = completion
	}
	if _, ok := ring.Reap(); ok || ring.Pending() != 0 {
		t.Fatal("there are more completions than operations")
	}
	return completions
}

func TestQueuesWrapAround(t *testing.T) {
	eachRing(t, func(t *testing.T, ring *Ring, fd int) {
		for round := range 30 {
			var writes, reads []Operation
			for i := range 1 + round%depth {
				data := bytes.Repeat([]byte{byte(round), byte(i)}, 1+i)
				writes = append(writes, Operation{Opcode: Write, File: fd, Buffer: data, Offset: int64(100 * i)})
				reads = append(reads, Operation{Opcode: Read, File: fd, Buffer: make([]byte, len(data)), Offset: int64(100 * i)})
			}
			written, read := run(t, ring, writes...), run(t, ring, reads...)
			for i, op := range writes {
				want := Completion{Tag: i, Bytes: len(op.Buffer)}
				if written[i] != want || read[i] != want || !bytes.Equal(reads[i].Buffer, op.Buffer) {
					t.Fatalf("round %d: wrote %x, %+v; read %x, %+v", round, op.Buffer, written[i], reads[i].Buffer, read[i])
				}
			}
		}
	})
}

func TestFailuresStayApart(t *testing.T) {
	eachRing(t, func(t *testing.T, ring *Ring, fd int) {
		run(t, ring, Operation{Opcode: Write, File: fd, Buffer: []byte("abc")})
		got := run(t, ring,
			Operation{Opcode: Read, File: -1, Buffer: make([]byte, 8)},
			Operation{Opcode: Read, File: fd, Buffer: make([]byte, 8), Offset: -1},
			Operation{Opcode: Read, File: fd, Buffer: make([]byte, 8), Offset: 1},
			Operation{Opcode: Read, File: fd, Buffer: make([]byte, 8), Offset: 1 << 32},
			Operation{Opcode: Read, File: fd})
		for i, want := range []Completion{{Errno: unix.EBADF}, {Errno: unix.EINVAL}, {Bytes: 2}, {}, {}} {
			if want.Tag = i; got[i] != want {
				t.Errorf("got %+v, want %+v", got[i], want)
			}
		}
	})
}

func TestCloseFinishesAFullRing(t *testing.T) {
	eachRing(t, func(t *testing.T, ring *Ring, fd int) {
		var queued int64
		for ring.Queue(Operation{Opcode: Write, File: fd, Buffer: []byte{1}, Offset: queued}) {
			queued++
		}
		if err := ring.Close(); err != nil {
			t.Fatal(err)
		}
		if n, err := unix.Pread(fd, make([]byte, 2*depth), 0); queued != depth || n != depth {
			t.Errorf("queued %d and wrote %d, %v; want %d", queued, n, err, depth)
		}
		if ring.Submit(1); ring.Queue(Operation{}) {
			t.Error("a closed ring took an operation")
		}
	})
}

func TestBadDepth(t *testing.T) {
	for _, depth := range []int{-1, 0, 1 << 20} {
		if _, err := New(Config{Depth: depth}); err == nil {
			t.Errorf("made a ring of depth %d", depth)
		}
	}
}
