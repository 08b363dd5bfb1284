//go:build !race && !bftree_yield

package circbuf

import (
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func residentBytes(t *testing.T, memory []byte) (size int) {
	pages := make([]byte, len(memory)/os.Getpagesize())
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&memory[0])), uintptr(len(memory)), uintptr(unsafe.Pointer(&pages[0])))
	if errno != 0 {
		t.Skip("no mincore: ", errno)
	}
	for _, page := range pages {
		size += int(page&1) * os.Getpagesize()
	}
	return size
}

func TestLentMemoryGoesBackToTheSystem(t *testing.T) {
	const size = 2 << 20
	r := newRing(t, size)
	// The kernel must not put a huge page together again meanwhile. It may have none.
	_ = unix.Madvise(r.Memory(), unix.MADV_NOHUGEPAGE)
	r.fill()
	before := residentBytes(t, r.Memory())
	for r.Lend(size / 2); r.Low(); {
		if err := r.Reclaim(0, r.freeAll); err != nil {
			t.Fatal(err)
		}
	}
	if after := residentBytes(t, r.Memory()); after > size/2+128<<10 {
		t.Fatalf("%d bytes were resident, and %d still are", before, after)
	}
}
