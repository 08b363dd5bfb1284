package raftstore

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// Each iteration of a benchmark does the same work on both stores, and they take
// turns to go first, so that a drifting disk favours neither. Both have their
// default options, and so sync every write.

type benchStore interface {
	raft.LogStore
	raft.StableStore
	io.Closer
}

// A contest holds the two stores and the time that each has used.
type contest struct {
	b       *testing.B
	stores  [2]benchStore
	elapsed [2]time.Duration
	rounds  int
	random  *rand.Rand
	noise   []byte // a source of incompressible data
	last    uint64
}

var (
	contestants = [2]string{"bftree", "boltdb"}
	entrySizes  = []int{128, 1024, 8192}
)

func newContest(b *testing.B) *contest {
	ours, err := OpenLog(b.TempDir(), nil)
	must(b, err)
	closeAtEnd(b, ours)
	theirs, err := raftboltdb.NewBoltStore(filepath.Join(b.TempDir(), "raft.db"))
	must(b, err)
	closeAtEnd(b, theirs)
	random := rand.New(rand.NewPCG(1, 0))
	return &contest{b: b, stores: [2]benchStore{ours, theirs}, random: random, noise: randomBytes(random, 1<<20)}
}

func (c *contest) nextEntries(count, size int) []*raft.Log {
	entries := make([]*raft.Log, count)
	for i := range entries {
		c.last++
		data := c.noise[c.random.IntN(len(c.noise)-size):][:size]
		entries[i] = &raft.Log{Index: c.last, Term: 1, Data: data, AppendedAt: time.Now()}
	}
	return entries
}

// fill appends count entries to both stores, untimed.
func (c *contest) fill(count, size int) {
	for ; count > 0; count -= 1024 {
		entries := c.nextEntries(min(count, 1024), size)
		for _, store := range c.stores {
			must(c.b, store.StoreLogs(entries))
		}
	}
}

func (c *contest) round(work func(benchStore) error) {
	for turn := range c.stores {
		side := (c.rounds + turn) % len(c.stores)
		start := time.Now()
		err := work(c.stores[side])
		c.elapsed[side] += time.Since(start)
		must(c.b, err)
	}
	c.rounds++
}

func (c *contest) report(callsPerRound int) {
	for side, name := range contestants {
		c.b.ReportMetric(c.elapsed[side].Seconds()*1e6/float64(c.rounds*callsPerRound), name+"-µs/call")
	}
	c.b.ReportMetric(float64(c.elapsed[1])/float64(c.elapsed[0]), "speedup")
	c.b.ReportMetric(0, "ns/op") // hides the sum of both
}

func forEachSize(b *testing.B, name string, run func(c *contest, size int)) {
	for _, size := range entrySizes {
		b.Run(fmt.Sprintf("%s/bytes=%d", name, size), func(b *testing.B) { run(newContest(b), size) })
	}
}

// logLength is what Raft keeps by default: 10,240 trailing entries, and the 8,192
// that set off the next snapshot.
const (
	truncateLength = 8192
	logLength      = 10240 + truncateLength
)

func BenchmarkAppend(b *testing.B) {
	for _, count := range []int{1, 64} { // 64 is Raft's default MaxAppendEntries
		forEachSize(b, fmt.Sprint("entries=", count), func(c *contest, size int) {
			c.fill(logLength-truncateLength, size)
			for c.b.Loop() {
				entries := c.nextEntries(count, size)
				c.round(func(store benchStore) error { return store.StoreLogs(entries) })
			}
			c.report(1)
		})
	}
}

func BenchmarkRead(b *testing.B) {
	const callsPerRound = 1024
	for _, order := range []string{"sequential", "random"} {
		forEachSize(b, order, func(c *contest, size int) {
			c.fill(logLength, size)
			indexes := make([]uint64, callsPerRound)
			for c.b.Loop() {
				for i := range indexes {
					indexes[i] = 1 + uint64(c.rounds*callsPerRound+i)%logLength
					if order == "random" {
						indexes[i] = 1 + c.random.Uint64N(logLength)
					}
				}
				c.round(func(store benchStore) error { return readEntries(store, indexes, size) })
			}
			c.report(callsPerRound)
		})
	}
}

func readEntries(store benchStore, indexes []uint64, size int) error {
	for _, index := range indexes {
		var entry raft.Log
		if err := store.GetLog(index, &entry); err != nil {
			return err
		}
		if entry.Index != index || len(entry.Data) != size {
			return fmt.Errorf("asked for entry %d, got %d with %d bytes", index, entry.Index, len(entry.Data))
		}
	}
	return nil
}

// BenchmarkTruncate drops the oldest entries, as Raft does after a snapshot, or the
// newest, as it does after a conflict.
func BenchmarkTruncate(b *testing.B) {
	forEachSize(b, "oldest", func(c *contest, size int) {
		c.fill(logLength-truncateLength, size)
		for c.b.Loop() {
			c.fill(truncateLength, size)
			first := c.last - logLength + 1
			c.round(func(store benchStore) error { return store.DeleteRange(first, first+truncateLength-1) })
		}
		c.report(1)
	})
	forEachSize(b, "newest", func(c *contest, size int) {
		const count = 64
		c.fill(logLength, size)
		for c.b.Loop() {
			c.fill(count, size)
			c.round(func(store benchStore) error { return store.DeleteRange(c.last-count+1, c.last) })
			c.last -= count
		}
		c.report(1)
	})
}

// BenchmarkImport carries a full raft-boltdb log over, and then compares the two.
func BenchmarkImport(b *testing.B) {
	c := newContest(b)
	c.fill(logLength, 1024)
	source, termKey := c.stores[1], []byte("CurrentTerm")
	must(b, source.SetUint64(termKey, 7))
	var dir string
	for b.Loop() {
		dir = b.TempDir()
		must(b, ImportLog(dir, source, source))
	}
	imported := openLog(b, dir)
	if term, err := imported.GetUint64(termKey); term != 7 || err != nil {
		b.Fatalf("term: %d, %v", term, err)
	}
	for index := uint64(1); index <= logLength; index++ {
		var got, want raft.Log
		must(b, imported.GetLog(index, &got))
		must(b, source.GetLog(index, &want))
		if got.Term != want.Term || !got.AppendedAt.Equal(want.AppendedAt) || !bytes.Equal(got.Data, want.Data) {
			b.Fatalf("entry %d differs", index)
		}
	}
}
