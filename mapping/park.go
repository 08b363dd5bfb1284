package mapping

import (
	"slices"
	"sync"
	"unsafe"

	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// A free latch goes to whoever asks first, because handing it to a goroutine that
// is not running yet would stall all others. Parked goroutines are woken in order
// of arrival, and one that has lost that race too often is handed the latch.
const (
	spins    = 2000 // about as long as a holder needs that does no I/O
	patience = 2    // wake-ups in vain before a waiter is starving
)

type waiter struct {
	entry  *Entry
	claim  claim
	losses int

	// A pooled channel would be tied to the testing/synctest bubble that made it.
	wakeUp lock.Cond // its lock guards the rest
	woken  bool
	handed bool // the waker took the latch for this waiter
}

var waiters = sync.Pool{New: func() any {
	w := new(waiter)
	w.wakeUp.L = new(lock.Mutex[lock.Innermost])
	return w
}}

// sleep waits for wake, and reports whether the waiter was handed the latch.
func (w *waiter) sleep() (handed bool) {
	w.wakeUp.L.Lock()
	defer w.wakeUp.L.Unlock()
	for !w.woken {
		w.wakeUp.Wait()
	}
	w.woken = false
	return w.handed
}

func (w *waiter) wake(handed bool) {
	w.wakeUp.L.Lock()
	defer w.wakeUp.L.Unlock()
	w.woken, w.handed = true, handed
	w.wakeUp.Signal()
}

// A lot queues the waiters of the entries that hash to it. The parked and
// starving bits of those entries change only under its mutex.
type lot struct {
	lock.Mutex[lock.Lot]
	queue []*waiter
	_     [32]byte
}

var lots [251]lot

func (e *Entry) lot() *lot {
	if sched.Simulated() {
		return &lots[0] // No seed fixes an address.
	}
	return &lots[uintptr(unsafe.Pointer(e))/entrySize%uintptr(len(lots))]
}

func (e *Entry) wait(c claim) {
	for spin := range spins {
		word := e.word.Load()
		if admits(word, c, false) {
			if e.word.CompareAndSwap(word, word+uint64(c)) {
				return
			}
		} else if word&parkedBit != 0 || sched.Checked && spin > 0 { // Each spin would be a switch point.
			break
		}
	}
	w := waiters.Get().(*waiter)
	w.entry, w.claim, w.losses = e, c, 0
	for !w.takeOrQueue() && !w.sleep() {
		w.losses++
	}
	w.entry = nil
	waiters.Put(w)
}

// takeOrQueue takes the latch, or else queues w and returns false.
func (w *waiter) takeOrQueue() bool {
	e, lot := w.entry, w.entry.lot()
	lot.Lock()
	defer lot.Unlock()
	marks := uint64(parkedBit)
	if w.losses >= patience {
		marks |= starvingBit
	}
	for {
		word := e.word.Load()
		if admits(word, w.claim, w.losses > 0) {
			if e.word.CompareAndSwap(word, word+uint64(w.claim)) {
				return true
			}
		} else if e.word.CompareAndSwap(word, word|marks) {
			break
		}
	}
	// A waiter that was woken in vain keeps its turn, behind any that lost more.
	place := len(lot.queue)
	if w.losses > 0 {
		for place = 0; place < len(lot.queue); place++ {
			if other := lot.queue[place]; other.entry == e && other.losses < w.losses {
				break
			}
		}
	}
	lot.queue = slices.Insert(lot.queue, place, w)
	return false
}

// wake wakes the first waiter and, if that is a reader, the readers right behind.
func (e *Entry) wake() {
	lot := e.lot()
	lot.Lock()
	defer lot.Unlock()
	word := e.word.Load()
	if word&heldMask != 0 {
		return // The new holder wakes them in its turn.
	}
	hand := word&starvingBit != 0
	var first claim
	var left uint64
	lot.queue = slices.DeleteFunc(lot.queue, func(w *waiter) bool {
		if w.entry != e {
			return false
		}
		if first != 0 && (left != 0 || first == exclusive || w.claim == exclusive) {
			left = parkedBit
			return false
		}
		first = w.claim
		if hand {
			e.word.Add(uint64(w.claim))
		}
		w.wake(hand)
		return true
	})
	e.word.And(^uint64(parkedBit|starvingBit) | left)
}

// wakeWaitersOf wakes the waiters of entries whose words were zeroed, and so no
// longer show that there are any.
func wakeWaitersOf(entries []Entry) {
	first := uintptr(unsafe.Pointer(unsafe.SliceData(entries)))
	var waitedFor []*Entry
	for i := range lots {
		lots[i].Lock()
		for _, w := range lots[i].queue {
			if (uintptr(unsafe.Pointer(w.entry))-first)/entrySize < uintptr(len(entries)) {
				w.entry.word.Or(parkedBit)
				waitedFor = append(waitedFor, w.entry)
			}
		}
		lots[i].Unlock()
	}
	for _, e := range waitedFor {
		e.wake()
	}
}
