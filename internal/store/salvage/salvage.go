// Package salvage reads all that can be trusted of a damaged store, as a stream of writes.
//
// It walks the index of the last checkpoint. Where a node is damaged, its span is a hole, which is
// filled from the pages that a scan of the file finds (holes.go). The logs come last. A span counts
// as lost unless the checkpoint's own node and leaf for it were both read, and the logs were whole.
//
// Any failed read counts as damage. Memory grows with the damage, and not with the store.
package salvage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
	"github.com/gobftree/go-bftree/wal"
)

// Source is the files of a store.
type Source struct {
	File vfs.PageFile
	Path string
	Key  *seal.Key  // nil unless the store is encrypted
	Logs wal.Config // but for its Store
}

// Sink takes what is salvaged.
type Sink struct {
	// Engine gets the writes, in their stored form. Nobody else uses it.
	Engine *engine.Engine
	Logger *slog.Logger
	// Lost collects the stored keys that may be missing or stale.
	Lost keyset.Spans

	lostKeys int
	lastLost []byte
}

// Progress logs each hundredth of a step, whose units are its own.
func (s *Sink) Progress(step string, done, total int64) {
	if done == total || done%max(total/100, 1) == 0 {
		s.Logger.Info("salvage", "step", step, "done", done, "total", total)
	}
}

// maxLostKeys bounds the memory for keys that are lost one by one, as with their dictionary.
const maxLostKeys = 1 << 16

// Lose adds one key to Lost. After maxLostKeys, it also adds the span between that key and the last one.
func (s *Sink) Lose(key []byte) {
	s.lostKeys++
	if s.lostKeys > maxLostKeys && bytes.Compare(s.lastLost, key) < 0 {
		s.Lost.Add(record.Span{Low: s.lastLost, High: key})
	}
	s.Lost.AddKey(key)
	s.lastLost = bytes.Clone(key)
}

type reader struct {
	Source
	*Sink
	ctx    context.Context
	header disk.Header // zero if both copies are gone
	slots  mapping.Slot
	pages  *disk.File
	holes  keyset.Spans

	leaves, logRecords int64 // copied so far

	slot  []byte
	key   minipage.StoredKeyBuffer
	value []byte
}

// Read passes the store to sink.
func Read(ctx context.Context, source Source, sink *Sink) error {
	size, err := source.File.Size()
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	r := &reader{Source: source, Sink: sink, ctx: ctx, slots: mapping.Slot(size / space.SlotSize), slot: vfs.AlignedBuffer(space.SlotSize)}
	r.header, err = (&disk.HeaderFile{File: lenientFile{r.File}, Path: r.Path, Key: r.Key}).Read()
	switch {
	case errors.Is(err, fault.ErrVersion), errors.Is(err, fault.ErrEncryptionKey):
		return err
	case err == nil:
		r.useSeed(r.header.Store.Seed())
		r.findHoles()
	case r.findSeed():
		r.holes.Add(record.Span{})
	default: // A young store has all its records in the log.
		if err := cmp.Or(r.copyLogs(), ctx.Err()); err != nil || r.logRecords > 0 {
			return err
		}
		return fmt.Errorf("%w, and no page or log record is intact: is the key right?", err)
	}
	if err := r.fillHoles(); err != nil {
		return err
	}
	if err := r.copyLeaves(); err != nil {
		return err
	}
	return r.copyLogs()
}

// lenientFile gives zeros where a read fails, so that one bad header does not hide the other.
type lenientFile struct{ vfs.File }

func (f lenientFile) ReadAt(buffer []byte, offset int64) (int, error) {
	n, _ := f.File.ReadAt(buffer, offset)
	clear(buffer[n:])
	return len(buffer), nil
}

func (r *reader) useSeed(seed uint32) {
	r.pages = disk.New(r.File, disk.Config{Path: r.Path, Seed: seed, Key: r.Key})
}

// findSeed uses the first seed of checksums on which two pages agree, if there is one.
func (r *reader) findSeed() bool {
	r.useSeed(0)
	seen := make(map[uint32]bool)
	for p := range r.pages.Scan(disk.HeaderSlots+1, r.slots) {
		seed, ok := p.Seed()
		if ok && seen[seed] {
			r.useSeed(seed)
			return true
		}
		seen[seed] = ok
		if r.ctx.Err() != nil {
			break
		}
	}
	return false
}

// findHoles collects the spans of damaged nodes, and of lost leaves: the pages below a node that the
// store has given up are still there.
func (r *reader) findHoles() {
	for node, err := range r.pages.Nodes(r.header.Root, record.Span{}) {
		if r.ctx.Err() != nil {
			return
		}
		if err != nil {
			r.holes.Add(node.Span)
		}
		for entry, span := range node.Leaves {
			if entry.Leaf.Location == disk.Lost {
				r.holes.Add(span)
			}
		}
	}
}

// copyLeaves copies all that can be reached from the root.
func (r *reader) copyLeaves() error {
	for node, err := range r.pages.Nodes(r.header.Root, record.Span{}) {
		if hole, found := r.holes.From(node.Span.Low); err != nil && (!found || !hole.Covers(node.Span)) {
			r.Lost.Add(node.Span) // The device has failed since findHoles.
		}
		for entry, span := range node.Leaves {
			if err := r.copyLeaf(entry, span); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *reader) copyLeaf(e *disk.Entry, span record.Span) error {
	r.leaves++
	r.Progress("leaves", r.leaves, int64(r.header.Root.Leaves))
	page, intact := r.readLeaf(e)
	if !intact || page != nil && !page.HasFences(span.Low, span.High) {
		page = nil
		r.Lost.Add(span)
	}
	return r.copyRecords(page, e.Changes, nil)
}

// readLeaf returns the page of an entry, which is nil if it has none.
func (r *reader) readLeaf(e *disk.Entry) (page minipage.Page, intact bool) {
	if e.Leaf.Slot == 0 {
		return nil, true
	}
	page, err := r.pages.ReadLeaf(e.Leaf.Location, r.slot)
	return page, err == nil
}

// copyRecords copies the records of a leaf's page and of its changes, either of which may be nil.
// Unless within is nil, it copies only those in it.
func (r *reader) copyRecords(page, changes minipage.Page, within *keyset.Spans) error {
	if page != nil && changes != nil {
		page = record.Combine(new([]byte), page, changes)
	} else if page == nil {
		page = changes
	}
	for c := record.NewCursor(page, &r.key); c.Valid; c.Next() {
		if within == nil || within.Contains(c.Record.Key) {
			if err := r.Engine.Install(r.opOf(&c.Record)); err != nil {
				return err
			}
		}
	}
	return r.ctx.Err()
}

// opOf returns the write that a record stands for. A value that cannot be read is lost.
func (r *reader) opOf(stored *minipage.Record) record.Op {
	if stored.Kind.Absent() {
		return record.Op{Kind: record.Delete, Key: stored.Key}
	} else if !stored.Large {
		return record.Op{Kind: record.Put, Key: stored.Key, Value: stored.Value}
	}
	v, err := tagged.Parse(stored.Value)
	if err == nil && v.InExtent() {
		r.value, err = r.pages.ReadExtent(r.value[:0], v.Extent)
		v.Payload, v.Extent = r.value, tagged.Extent{}
	}
	if err != nil {
		r.Lose(stored.Key)
		return record.Op{Kind: record.Delete, Key: stored.Key}
	}
	if v.IsPlain() {
		return record.Op{Kind: record.Put, Key: stored.Key, Value: v.Payload}
	}
	return record.Op{Kind: record.PutTagged, Key: stored.Key, Value: v.Append(nil)}
}

func (r *reader) hasLogs() bool {
	names, _ := r.Logs.FS.List(r.Logs.Dir)
	return slices.ContainsFunc(names, r.Logs.IsFile)
}

// copyLogs copies the logs. A record that is missing from them could have written any key.
func (r *reader) copyLogs() error {
	h, logs := &r.header, r.Logs
	if h.FirstLog == 0 && (h.State != 0 || !r.hasLogs()) {
		return nil
	}
	logs.Store = h.LogID
	read := func(apply func(size int, ops record.Ops) error) error {
		return commit.ReadLogs(logs, h.FirstLog, r.Key.NewLog(h.LogID, h.LogStart), apply)
	}
	// The first pass only verifies the logs.
	if h.State != 0 && read(func(int, record.Ops) error { return r.ctx.Err() }) == nil {
		return read(func(_ int, ops record.Ops) error { return r.copyOps(ops) })
	}
	r.Lost.Add(record.Span{})
	return wal.Scavenge(logs, h.FirstLog, func(id uint64, payload []byte) (err error) {
		if r.Key != nil {
			payload, _, err = r.Key.Open(payload, seal.Place{Purpose: seal.LogRecord, Owner: id})
		}
		if err != nil || record.Ops(payload).Validate() != nil {
			return r.ctx.Err()
		}
		return r.copyOps(payload)
	})
}

func (r *reader) copyOps(ops record.Ops) error {
	r.logRecords++
	for op := range ops.All {
		if err := r.Engine.Install(op); err != nil {
			return err
		}
	}
	return r.ctx.Err()
}

// ReadEngine is Read for a store that opens, and whose index is intact and has that many leaves. It
// passes over the leaves and the values that are damaged.
func ReadEngine(ctx context.Context, e *engine.Engine, leaves int64, sink *Sink) error {
	var done int64
	for span, err := range e.LeafSpans {
		if err != nil {
			return err
		}
		done++
		sink.Progress("leaves", done, leaves)
		if err := errors.Join(readSpan(e, span, sink), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func readSpan(e *engine.Engine, span record.Span, sink *Sink) error {
	keys := e.Live().NewIter(span, engine.KeysOnly)
	defer keys.Close()
	for keys.Next() {
		value, err := e.Live().Get(nil, keys.Key())
		if errors.Is(err, fault.ErrCorrupt) {
			sink.Lose(keys.Key())
		} else if err != nil {
			return err
		} else if err := sink.Engine.Install(record.Op{Kind: record.Put, Key: keys.Key(), Value: value}); err != nil {
			return err
		}
	}
	if !errors.Is(keys.Err(), fault.ErrCorrupt) {
		return keys.Err()
	}
	sink.Lost.Add(span)
	return nil
}
