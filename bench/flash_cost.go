package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
)

// The device of the LS-LRU paper.
const (
	flashPageBytes  = 4096
	flashBlockPages = 64
	flashReadTime   = 80 * time.Microsecond
	flashWriteTime  = 200 * time.Microsecond
	flashEraseTime  = 1500 * time.Microsecond

	flashMinBuffer = 128 << 10 // the smallest CacheSize
)

// flashCost is the pages that a run really read and wrote.
type flashCost struct{ reads, writes uint64 }

// seconds prices the pages on the paper's device.
func (c flashCost) seconds() float64 {
	erasing := time.Duration(c.writes) * flashEraseTime / flashBlockPages
	return (time.Duration(c.reads)*flashReadTime + time.Duration(c.writes)*flashWriteTime + erasing).Seconds()
}

func (c flashCost) ratioTo(base flashCost) string {
	return fmt.Sprintf("%.2f", c.seconds()/base.seconds())
}

func (s flashSetup) startDir() string { return filepath.Join(s.dir, "start") }

// populate makes the store that every run copies. Random inserts through a page
// cache leave the leaves as full as a B-tree's usually are. After BulkLoad, the
// first insert into each would split it.
func (s *flashSetup) populate() error {
	tree, err := bftree.Open(s.startDir(), &bftree.Options{
		CacheSize: flashMinBuffer, Durability: bftree.NoLog, Flash: &flashbuf.Config{Policy: flashbuf.LRU},
	})
	if err != nil {
		return err
	}
	s.records = s.drawRecords()
	err = putFlashRecords(tree, s.records)
	slices.SortFunc(s.records, byFlashKey)
	s.bufferSize = max(int64(tree.Stats().Leaves)*flashPageBytes/10, flashMinBuffer)
	return errors.Join(err, tree.Close())
}

// measure replays a trace, and counts until every change is in its leaf and
// checkpointed. Close would do less: it saves changes without merging them, which
// would favour the buffers that hold the most.
func (s flashSetup) measure(trace *flashTrace, config *flashbuf.Config) (cost flashCost, err error) {
	dir := filepath.Join(s.dir, "run")
	if err := errors.Join(os.RemoveAll(dir), os.CopyFS(dir, os.DirFS(s.startDir()))); err != nil {
		return cost, err
	}
	// A log would cost every buffer the same, and the paper has none.
	tree, err := bftree.Open(dir, &bftree.Options{CacheSize: s.bufferSize, Durability: bftree.NoLog, Flash: config})
	if err != nil {
		return cost, err
	}
	defer func() { err = errors.Join(err, tree.Close()) }()
	if err := trace.replay(tree); err != nil {
		return cost, err
	}
	if err := tree.Compact(context.Background()); err != nil {
		return cost, err
	}
	stats := tree.Stats()
	// Each checkpoint also ends in a partial page, and writes a header.
	checkpointPages := stats.CheckpointBytes/flashPageBytes + 2*stats.Checkpoints
	cost = flashCost{stats.LeafReads, stats.LeafWrites + checkpointPages}
	return cost, expectFlashRecords(tree, bftree.Range{}, trace.after)
}
