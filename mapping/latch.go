package mapping

import "github.com/gobftree/go-bftree/internal/base/lock"

// An entry's word:
//
//	bits  0-20  the number of readers
//	bit  21     a writer holds the latch
//	bit  22     goroutines are parked; readers may not join other readers
//	bit  23     the first of them is starving; nobody may take the latch before it
//	bits 24-63  the address of the mini-page, in units of 8 bytes
const (
	readerMask  = 1<<21 - 1
	writerBit   = 1 << 21
	parkedBit   = 1 << 22
	starvingBit = 1 << 23
	heldMask    = readerMask | writerBit

	blockShift = 24
	blockAlign = 3
)

// claim is what a holder adds to the word.
type claim uint64

const (
	shared    claim = 1
	exclusive claim = writerBit
)

// RLock takes the latch shared. It is not reentrant.
func (e *Entry) RLock() {
	lock.WillWait[lock.Latch]()
	word := e.word.Load()
	if word&(writerBit|parkedBit|(readerMask+1)>>1) != 0 || !e.word.CompareAndSwap(word, word+1) {
		e.wait(shared)
	}
	lock.Took[lock.Latch]()
}

// RUnlock releases a shared latch.
func (e *Entry) RUnlock() {
	if e.word.Add(^uint64(0))&(readerMask|parkedBit) == parkedBit {
		e.wake()
	}
	lock.Released[lock.Latch]()
}

// Lock takes the latch exclusively.
func (e *Entry) Lock() {
	lock.WillWait[lock.Latch]()
	if !e.takeIfFree() {
		e.wait(exclusive)
	}
	lock.Took[lock.Latch]()
}

// TryLock takes the latch exclusively if that needs no waiting.
func (e *Entry) TryLock() bool {
	if !e.takeIfFree() {
		return false
	}
	lock.Took[lock.Latch]()
	return true
}

func (e *Entry) takeIfFree() bool {
	word := e.word.Load()
	return word&(heldMask|starvingBit) == 0 && e.word.CompareAndSwap(word, word|writerBit)
}

// Unlock releases an exclusive latch.
func (e *Entry) Unlock() {
	if e.word.Add(^uint64(writerBit-1))&parkedBit != 0 {
		e.wake()
	}
	lock.Released[lock.Latch]()
}

// admits reports whether a latch in that state may be taken. Readers that were
// woken together have had their turn, and may join one another.
func admits(word uint64, c claim, woken bool) bool {
	switch {
	case word&(writerBit|starvingBit) != 0:
		return false
	case word&readerMask == 0:
		return true
	default:
		return c == shared && (woken || word&parkedBit == 0) && word&readerMask < readerMask
	}
}
