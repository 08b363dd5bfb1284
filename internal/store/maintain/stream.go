package maintain

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk/manifest"
	"github.com/gobftree/go-bftree/internal/disk/pagefile"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/disk/valuefile"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Records is an iterator that has not moved yet.
type Records interface {
	Next() bool
	Key() []byte
	Load() tagged.Value
	Err() error
}

// WriteStore writes records as the file of a new store, from start to end, and returns the
// bytes written. Each write is of whole slots, from aligned memory. The key is nil for a store that is
// not encrypted.
func WriteStore(ctx context.Context, w io.Writer, records Records, fanout int, key *seal.Key) (int64, error) {
	out, slots := &stream{writer: w, key: key}, new(space.Map)
	h := manifest.Header{Store: manifest.StoreID(sched.Random.Uint64()), State: manifest.Streaming}
	if err := out.writeHeader(&h); err != nil {
		return out.size, err
	}
	slots.Open(manifest.HeaderSlots, new(space.Usage))
	file, room := key.Pages(out, "", seal.StorePage, 0), key.Room(space.SlotSize)
	pages := pagefile.New(file, "", h.Store.Seed(), slots, room, 0)
	p := newPackedTree(pages, valuefile.New(file, "", h.Store.Seed(), slots, room), fanout, 0)
	for records.Next() {
		value := records.Load()
		if err := cmp.Or(ctx.Err(), records.Err()); err != nil {
			return out.size, err
		}
		h.HasTables, h.HasBuckets = !keyspace.Users.Contains(records.Key()), h.HasBuckets || keyspace.InBucket(records.Key())
		if err := p.add(records.Key(), &value); err != nil {
			return out.size, err
		}
	}
	err := records.Err()
	if err == nil {
		h.Root, err = p.finish()
	}
	if err != nil {
		return out.size, err
	}
	slotMap, err := new(manifest.SlotMap).Next(pages, &p.slots, manifest.KeepAll)
	if err != nil {
		return out.size, err
	}
	h.State, h.SlotMap, h.NextPage, h.StreamSlots = manifest.Closed, slotMap.At(), pages.NextSequence(), slots.End()+manifest.HeaderSlots
	err = out.writeHeader(&h)
	return out.size, err
}

// stream is a file that can only be appended to. A new space.Map hands out its slots in order.
type stream struct {
	vfs.PageFile // nil: only its writes are used
	writer       io.Writer
	key          *seal.Key
	size         int64
}

func (s *stream) writeHeader(h *manifest.Header) error {
	for range manifest.HeaderSlots {
		if _, err := s.WriteAt(h.Encode(s.key), s.size); err != nil {
			return fmt.Errorf("bftree: write a header: %w", err)
		}
	}
	return nil
}

func (s *stream) WriteAt(data []byte, offset int64) (int, error) {
	if offset != s.size {
		return 0, fmt.Errorf("a stream of %d bytes cannot be written at offset %d", s.size, offset)
	}
	n, err := s.writer.Write(data)
	if s.size += int64(n); err == nil && n < len(data) {
		err = io.ErrShortWrite
	}
	return n, err
}

func (s *stream) WriteBatch(requests []vfs.Request) {
	for i := range requests {
		_, requests[i].Err = s.WriteAt(requests[i].Buffer, requests[i].Offset)
	}
}
