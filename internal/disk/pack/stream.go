package pack

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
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
	out := &stream{writer: w, key: key}
	err := out.writeStore(ctx, records, fanout)
	return out.size, err
}

func (s *stream) writeStore(ctx context.Context, records Records, fanout int) error {
	h := disk.Header{Store: disk.StoreID(sched.Random.Uint64()), State: disk.StateStreaming}
	if err := s.writeHeader(&h); err != nil {
		return err
	}
	file := disk.New(s, disk.Config{Seed: h.Store.Seed(), Key: s.key})
	file.Slots.Open(disk.HeaderSlots, new(space.Usage))
	tree := NewTree(file, fanout, 0)
	for records.Next() {
		key, value := records.Key(), records.Load()
		if err := cmp.Or(ctx.Err(), records.Err()); err != nil {
			return err
		}
		h.HasTables = !keyspace.Users.Contains(key) // The tables come last.
		h.HasBuckets = h.HasBuckets || keyspace.InBucket(key)
		if err := tree.Add(key, &value); err != nil {
			return err
		}
	}
	if err := records.Err(); err != nil {
		return err
	}
	root, err := tree.Finish()
	if err != nil {
		return err
	}
	var slotMap disk.SlotMap
	if err := slotMap.Update(file, &tree.Slots, 0, disk.KeepAll); err != nil {
		return err
	}
	h.State, h.Root, h.SlotMap = disk.StateClosed, root, slotMap.At()
	h.NextPage, h.StreamSlots = file.NextSequence(), file.Slots.End()+disk.HeaderSlots
	return s.writeHeader(&h)
}

// stream is a file that can only be appended to. A new space.Map hands out its slots in order.
type stream struct {
	vfs.PageFile // nil: only its writes are used
	writer       io.Writer
	key          *seal.Key
	size         int64
}

func (s *stream) writeHeader(h *disk.Header) error {
	for range disk.HeaderSlots {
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
	s.size += int64(n)
	if err == nil && n < len(data) {
		err = io.ErrShortWrite
	}
	return n, err
}

func (s *stream) WriteBatch(requests []vfs.Request) {
	for i := range requests {
		_, requests[i].Err = s.WriteAt(requests[i].Buffer, requests[i].Offset)
	}
}
