package fasttier

import (
	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/minipage"
)

// A batch is batchEvents events or batchBytes bytes, whichever comes first. While the
// worker is busy the queue may grow: at blockingBatches callers of ApplyEvents wait for the
// worker, and at maxBatches new events are dropped.
const (
	batchEvents     = 32
	batchBytes      = 64 << 10
	blockingBatches = 4
	maxBatches      = 16

	itemOverhead = 64 // bytes
)

// events is a list of events, with the memory that they refer to.
type events struct {
	list  []event
	items []item
	bytes arena
}

// holdsBatches reports whether the list is as large as count batches.
func (es *events) holdsBatches(count int) bool {
	return len(es.list) >= count*batchEvents || len(es.bytes)+len(es.items)*itemOverhead >= count*batchBytes
}

// queue collects events for the worker.
type queue struct {
	ready, backlogged atomic.Bool

	mu struct {
		lock.Mutex[lock.Innermost]
		events
		key minipage.StoredKeyBuffer
	}
}

// add queues ev, with copies of the selected records of page as its items.
func (q *queue) add(ev event, page minipage.Page, selected []recordUse) {
	q.mu.Lock()
	defer q.mu.Unlock()
	m := &q.mu
	if m.holdsBatches(maxBatches) {
		return
	}
	if len(selected) > 0 {
		copy(m.key[:], page.Prefix())
	}
	first := len(m.items)
	for _, use := range selected {
		r := page.DecodeRecord(use.index, &m.key)
		m.items = append(m.items, item{key: m.bytes.join(r.Key, nil), value: m.bytes.join(r.Value, nil), large: r.Large, score: use.uses})
	}
	ev.items, ev.span = m.items[first:], record.Span{Low: m.bytes.join(ev.span.Low, nil), High: m.bytes.join(ev.span.High, nil)}
	m.list = append(m.list, ev)
	if m.holdsBatches(1) {
		q.ready.Store(true)
		q.backlogged.Store(m.holdsBatches(blockingBatches))
	}
}

// swap moves the queued events to *done, and reuses the old memory of *done for the
// queue.
func (q *queue) swap(done *events) {
	q.mu.Lock()
	defer q.mu.Unlock()
	*done, q.mu.events = q.mu.events, events{list: done.list[:0], items: done.items[:0], bytes: done.bytes[:0]}
	q.ready.Store(false)
	q.backlogged.Store(false)
}
