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
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/manifest"
	"github.com/gobftree/go-bftree/internal/disk/pagefile"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/disk/valuefile"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/engine/tree"
	"github.com/gobftree/go-bftree/internal/record/batch"
	"github.com/gobftree/go-bftree/internal/record/keyset"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/store/maintain"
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
	// Apply makes a write in its stored form, as a log holds it.
	Apply func(batch.Op) error
	// Progress is told how far a step has come, in units of its own.
	Progress func(step string, done, total int64)
	// Lost collects the stored keys that may be missing or stale.
	Lost keyset.Spans

	lostKeys int
	lastLost []byte
}

// maxLostKeys bounds the memory for keys that are lost one by one, as with their dictionary.
const maxLostKeys = 1 << 16

// Lose adds one key to Lost. After many, it adds all from that key to the one lost before.
func (s *Sink) Lose(key []byte) {
	if s.lostKeys++; s.lostKeys > maxLostKeys && bytes.Compare(s.lastLost, key) < 0 {
		s.Lost.Add(index.Span{Low: s.lastLost, High: key})
	}
	s.Lost.AddKey(key)
	s.lastLost = bytes.Clone(key)
}

type reader struct {
	Source
	*Sink
	ctx    context.Context
	header manifest.Header // zero if both copies are gone
	slots  mapping.Slot
	pages  *pagefile.File
	values *valuefile.File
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
	r.header, err = (&manifest.HeaderFile{File: lenientFile{r.File}, Path: r.Path, Key: r.Key}).Read()
	switch {
	case errors.Is(err, fault.ErrVersion), errors.Is(err, fault.ErrEncryptionKey):
		return err
	case err == nil:
		r.useSeed(r.header.Store.Seed())
		r.findHoles(r.header.Root, index.Span{})
	case r.findSeed():
		r.holes.Add(index.Span{})
	default: // A young store has all its records in the log.
		if err := cmp.Or(r.copyLogs(), ctx.Err()); err != nil || r.logRecords > 0 {
			return err
		}
		return fmt.Errorf("%w, and no page or log record is intact: is the key right?", err)
	}
	if err := r.fillHoles(); err != nil {
		return err
	}
	if err := r.copyNode(r.header.Root, index.Span{}); err != nil {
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
	file, room := r.Key.Pages(r.File, r.Path, seal.StorePage, 0), r.Key.Room(space.SlotSize)
	r.pages, r.values = pagefile.New(file, r.Path, seed, nil, room, 0), valuefile.New(file, r.Path, seed, nil, room)
}

// findSeed uses the first seed of checksums on which two pages agree, if there is one.
func (r *reader) findSeed() bool {
	r.useSeed(0)
	seen := make(map[uint32]bool)
	for p := range r.pages.Scan(manifest.HeaderSlots+1, r.slots) {
		if seed, ok := p.Seed(); ok && seen[seed] {
			r.useSeed(seed)
			return true
		} else if seen[seed] = ok; r.ctx.Err() != nil {
			break
		}
	}
	return false
}

// findHoles collects the spans of damaged nodes, and of lost leaves: the pages below a node that the
// store has given up are still there.
func (r *reader) findHoles(ref index.Ref, span index.Span) {
	if ref.At.Slot == 0 || r.ctx.Err() != nil {
		return
	}
	node, err := manifest.ReadNode(r.pages, ref, span)
	if err != nil {
		r.holes.Add(span)
		return
	}
	for i, e := range node.Entries {
		if r.findHoles(e.Child, node.SpanOf(i)); e.Leaf.Location == pagefile.Lost {
			r.holes.Add(node.SpanOf(i))
		}
	}
}

// copyNode copies all that can be reached from a node.
func (r *reader) copyNode(ref index.Ref, span index.Span) error {
	if ref.At.Slot == 0 {
		return nil
	}
	node, err := manifest.ReadNode(r.pages, ref, span)
	if err != nil {
		if hole, found := r.holes.From(span.Low); !found || !hole.Covers(span) {
			r.Lost.Add(span) // The device has failed since findHoles.
		}
		return nil
	}
	for i := 0; i < len(node.Entries) && err == nil; i++ {
		if e := &node.Entries[i]; node.Height > 1 {
			err = r.copyNode(e.Child, node.SpanOf(i))
		} else {
			err = r.copyLeaf(e, node.SpanOf(i))
		}
	}
	return err
}

func (r *reader) copyLeaf(e *manifest.Entry, span index.Span) error {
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
func (r *reader) readLeaf(e *manifest.Entry) (page minipage.Page, intact bool) {
	if e.Leaf.Slot == 0 {
		return nil, true
	}
	page, err := r.pages.Read(e.Leaf.Location, r.slot)
	return page, err == nil
}

// copyRecords copies the records of a leaf's page and of its changes, either of which may be nil.
// Unless within is nil, it copies only those in it.
func (r *reader) copyRecords(page, changes minipage.Page, within *keyset.Spans) error {
	if page != nil && changes != nil {
		page = tree.Combine(new([]byte), page, changes)
	} else if page == nil {
		page = changes
	}
	for c := tree.NewCursor(page, &r.key); c.Valid; c.Next() {
		if within == nil || within.Contains(c.Record.Key) {
			if err := r.Apply(r.opOf(&c.Record)); err != nil {
				return err
			}
		}
	}
	return r.ctx.Err()
}

// opOf returns the write that a record stands for. A value that cannot be read is lost.
func (r *reader) opOf(record *minipage.Record) batch.Op {
	if record.Kind.Absent() {
		return batch.Op{Kind: batch.Delete, Key: record.Key}
	} else if !record.Large {
		return batch.Op{Kind: batch.Put, Key: record.Key, Value: record.Value}
	}
	v, err := tagged.Parse(record.Value)
	if err == nil && v.InExtent() {
		r.value, err = r.values.Read(r.value[:0], v.Extent)
		v.Payload, v.Extent = r.value, valuefile.Ref{}
	}
	if err != nil {
		r.Lose(record.Key)
		return batch.Op{Kind: batch.Delete, Key: record.Key}
	}
	return putOf(record.Key, v)
}

// putOf returns the put of a value whose payload is in memory.
func putOf(key []byte, v tagged.Value) batch.Op {
	if v.IsPlain() {
		return batch.Op{Kind: batch.Put, Key: key, Value: v.Payload}
	}
	return batch.Op{Kind: batch.PutTagged, Key: key, Value: v.Append(nil)}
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
	verify := func(int, batch.Ops) error { return r.ctx.Err() }
	if h.State == 0 || maintain.ReadLogs(logs, h.FirstLog, r.Key.NewLog(h.LogID, h.LogStart), verify) != nil {
		r.Lost.Add(index.Span{})
	} else {
		return maintain.ReadLogs(logs, h.FirstLog, r.Key.NewLog(h.LogID, h.LogStart), func(_ int, ops batch.Ops) error { return r.copyOps(ops) })
	}
	return wal.Scavenge(logs, h.FirstLog, func(id uint64, payload []byte) (err error) {
		if r.Key != nil {
			payload, _, err = r.Key.Open(payload, seal.Place{Purpose: seal.LogRecord, Owner: id})
		}
		if err != nil || batch.Ops(payload).Validate() != nil {
			return r.ctx.Err()
		}
		return r.copyOps(payload)
	})
}

func (r *reader) copyOps(ops batch.Ops) error {
	r.logRecords++
	for op := range ops.All {
		if err := r.Apply(op); err != nil {
			return err
		}
	}
	return r.ctx.Err()
}
