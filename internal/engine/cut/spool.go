package cut

import (
	"container/list"
	"encoding/binary"
	"hash/crc32"
	"sync"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

const (
	segmentSize = 64 << 10
	spoolBudget = 2 << 20 // bytes of full segments that stay in memory

	checksumSize = 4
)

// A spool stores blobs end to end in segments. Past its budget, the oldest segments
// spill to the scratch file. A segment is freed with its last blob.
type spool struct {
	file       *disk.File   // the scratch file
	budget     int64        // segments
	resident   atomic.Int64 // the length of mu.full
	shrinkable atomic.Bool  // a segment in the file has been freed

	mu struct {
		lock.Mutex[lock.Spool]
		open [lifetimes]*segment
		full list.List // of *segment: those that can spill, oldest first
	}
}

// A lifetime groups blobs that are likely to be freed together, so that one
// long-lived blob does not keep a segment of short-lived ones.
type lifetime uint8

const (
	shortLived lifetime = iota
	longLived
	forCheckpoint
	lifetimes
)

// A segment is in data, or else in the scratch file. The spool's mutex guards it.
type segment struct {
	data     []byte
	ref      tagged.Extent
	blobs    int
	lifetime lifetime
	queued   *list.Element // in spool.mu.full
	spilling bool
}

// A blob is bytes in a segment, followed by their checksum. Its zero value is empty.
type blob struct {
	segment      *segment
	offset, size uint16
}

var (
	segmentMemory = sync.Pool{New: func() any { return new([segmentSize]byte) }}
	castagnoli    = crc32.MakeTable(crc32.Castagnoli)
)

// add stores a copy of data, which is shorter than a segment.
func (s *spool) add(lifetime lifetime, data []byte) blob {
	sum := crc32.Checksum(data, castagnoli)
	s.mu.Lock()
	defer s.mu.Unlock()
	open := s.mu.open[lifetime]
	if open != nil && len(open.data)+len(data)+checksumSize > segmentSize {
		open.queued, open = s.mu.full.PushBack(open), nil
		s.resident.Add(1)
	}
	if open == nil {
		open = &segment{data: segmentMemory.Get().(*[segmentSize]byte)[:0], lifetime: lifetime}
		s.mu.open[lifetime] = open
	}
	b := blob{open, uint16(len(open.data)), uint16(len(data))}
	open.data = binary.LittleEndian.AppendUint32(append(open.data, data...), sum)
	open.blobs++
	return b
}

// read returns a copy of a blob, in the memory of dst.
func (s *spool) read(dst []byte, b blob) ([]byte, error) {
	if b.segment == nil {
		return dst[:0], nil
	}
	s.mu.Lock()
	resident, ref := b.segment.data != nil, b.segment.ref
	if resident {
		dst = append(dst[:0], b.segment.data[b.offset:][:b.size]...)
	}
	s.mu.Unlock()
	if resident {
		return dst, nil
	}
	size := int(b.size)
	dst, err := s.file.ReadExtentPart(dst[:0], ref, int(b.offset), size+checksumSize)
	if err != nil {
		return dst, err
	}
	if binary.LittleEndian.Uint32(dst[size:]) != crc32.Checksum(dst[:size], castagnoli) {
		return dst, s.file.Corrupt(ref.Start(), "a saved mini-page fails its checksum")
	}
	return dst[:size], nil
}

func (s *spool) free(b blob) {
	if b.segment == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	b.segment.blobs--
	if b.segment.blobs == 0 && !b.segment.spilling {
		s.dropLocked(b.segment)
	}
}

func (s *spool) dropLocked(g *segment) {
	if s.mu.open[g.lifetime] == g {
		s.mu.open[g.lifetime] = nil
	}
	if g.data != nil {
		s.unloadLocked(g)
	} else {
		s.file.Slots.Cancel(disk.RunOf(g.ref))
		s.shrinkable.Store(true)
	}
}

// unloadLocked gives up a segment's memory.
func (s *spool) unloadLocked(g *segment) {
	if g.queued != nil {
		s.mu.full.Remove(g.queued)
		s.resident.Add(-1)
	}
	segmentMemory.Put((*[segmentSize]byte)(g.data[:segmentSize]))
	g.data, g.queued = nil, nil
}

func (s *spool) overBudget() bool { return s.resident.Load() > s.budget }

// spill writes segments to the file until the rest fit the budget. The caller holds
// Registry.spilling.
func (s *spool) spill() error {
	if !s.overBudget() {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for range s.resident.Load() - s.budget {
		if !s.overBudget() {
			break
		}
		g := s.mu.full.Front().Value.(*segment)
		g.spilling = true
		s.mu.Unlock()
		ref, err := s.file.WriteExtent(g.data, 0)
		s.mu.Lock()
		g.spilling = false
		if err == nil {
			s.unloadLocked(g)
			g.ref = ref
		}
		if g.blobs == 0 {
			s.dropLocked(g)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// shrink gives the free end of the file back. A failure only leaves the file larger.
func (s *spool) shrink() {
	if s.shrinkable.Swap(false) {
		_ = s.file.Trim()
	}
}
