package world

import (
	"context"
	"runtime"
	"time"

	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

const (
	// emptyFiles bounds the files of an empty store: its headers, a few pages, and the start of a log.
	emptyFiles = 48 << 10
	// dictionaryRoom is what the dictionaries of one run may take.
	dictionaryRoom = 256 << 10

	// An empty store keeps its cache, a chunk of the page table, and the working memory of its log, its
	// fast tier and its compressor. A leak shows sooner in the number of objects.
	emptyHeapBytes   = 8 << 20
	emptyHeapObjects = 1000
)

// checkWaste empties and compacts the store, and checks that little is left. It closes the store.
func (l *life) checkWaste() {
	c := l.root
	for _, edit := range c.everything() {
		c.writeEdit(edit)
	}
	reads := workload.Pick(l.g, 0, 0, 1, 3)
	for range reads {
		workload.Pick(l.g, (*client).readTree, (*client).view, (*client).makeDurable)(c)
	}
	c.compactUntil(context.Background())
	// The removal of expired keys is a reader too, but only for a moment.
	if l.tree.Stats().OldestReader != 0 {
		l.Sleep(time.Second)
	}
	if stats := l.tree.Stats(); stats.Snapshots != 0 || stats.OldestReader >= time.Second {
		c.find(report.Waste, "with no reader open, Stats has %d snapshots and a reader of age %v", stats.Snapshots, stats.OldestReader)
	}
	l.checkFiles(reads > 0)
	c.check()
	l.checkHeap()
}

// checkFiles names the cause of files that are too large, by what it takes to shrink them.
func (l *life) checkFiles(wasRead bool) {
	c := l.root
	size, hasDeadlines := l.tree.Stats().DiskBytes, l.plan.deadlineOneIn != 0
	// Compact itself reads the table of deadlines, once there is any table.
	wasRead = wasRead || hasDeadlines || l.plan.compress
	for _, remedy := range []struct {
		check   report.Check
		applies bool
		what    string
		apply   func()
	}{
		{report.WasteReaders, wasRead, "another write", func() {}},
		{report.WasteDeadlines, hasDeadlines, "the end of all old deadlines", func() { l.SetWall(l.Now().Add(24 * time.Hour)) }},
	} {
		if size <= emptyFiles || !remedy.applies {
			continue
		}
		remedy.apply()
		c.writeNote()
		c.writeEdit(model.Edit{Bucket: notes, Span: &model.Range{}})
		c.compactUntil(context.Background())
		after := l.tree.Stats().DiskBytes
		if after < size {
			c.find(remedy.check, "the empty store's files have %d bytes after Compact, and %d after %s and a second Compact", size, after, remedy.what)
		}
		size = after
	}
	switch {
	case size <= emptyFiles:
	case wasRead && l.tree.Stats().PinnedBytes > 0:
		c.find(report.WasteReaders, "the empty store's files have %d bytes after Compact, and some are pinned with no reader open", size)
	case l.plan.compress && size <= emptyFiles+dictionaryRoom:
		c.find(report.WasteDictionaries, "the empty store's files have %d bytes after Compact, and it has been compressed", size)
	default:
		c.find(report.Waste, "the empty store's files have %d bytes after Compact: %+v", size, l.tree.Stats())
	}
}

// checkHeap takes the heap that the store keeps to be what closing and dropping it frees.
func (l *life) checkHeap() {
	l.count(l.tree.Stats())
	with := liveHeap()
	l.root.close()
	l.tree = nil
	without := liveHeap()
	bytes := int64(with.HeapAlloc-without.HeapAlloc) - l.options.CacheSize
	objects := int64(with.HeapObjects - without.HeapObjects)
	if bytes > emptyHeapBytes || objects > emptyHeapObjects {
		l.root.find(report.Waste, "the empty store keeps %d objects, and %d bytes beside its cache", objects, bytes)
	}
}

func liveHeap() (stats runtime.MemStats) {
	runtime.GC()
	runtime.GC() // Pools are emptied by the second.
	runtime.ReadMemStats(&stats)
	return stats
}
