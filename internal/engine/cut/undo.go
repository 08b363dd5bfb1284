package cut

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/engine/leaf"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// An undoRecord is what a mini-page held for a key before a write:
//
//	| epoch of the write 8 | previous chain 8 | page id 4 | key length 2
//	| value length 2 | state 1 | key | value |
type undoRecord []byte

const (
	atPrevious     = 8
	atPageID       = 16
	atKeyLength    = 20
	atValueLength  = 22
	atState        = 24
	undoHeaderSize = 25
)

// undoState is a minipage.Kind and these flags.
type undoState uint8

const (
	kindMask   undoState = 3
	taggedFlag undoState = 4
	// inSlot marks a blind write: the mini-page did not know the key.
	inSlot undoState = 8
)

func (u undoRecord) epoch() mapping.Epoch { return mapping.Epoch(binary.LittleEndian.Uint64(u)) }
func (u undoRecord) previous() chain      { return chain(binary.LittleEndian.Uint64(u[atPrevious:])) }
func (u undoRecord) state() undoState     { return undoState(u[atState]) }

func (u undoRecord) pageID() mapping.PageID {
	return mapping.PageID(binary.LittleEndian.Uint32(u[atPageID:]))
}

func (u undoRecord) key() []byte {
	return u[undoHeaderSize:][:binary.LittleEndian.Uint16(u[atKeyLength:])]
}

func (u undoRecord) record() minipage.Record {
	key, state := u.key(), u.state()
	return minipage.Record{
		Key: key, Value: u[undoHeaderSize+len(key):], Kind: minipage.Kind(state & kindMask), Large: state&taggedFlag != 0,
	}
}

// firstUndo returns the undo record with which data starts.
func firstUndo(data []byte) undoRecord {
	keyLength, valueLength := binary.LittleEndian.Uint16(data[atKeyLength:]), binary.LittleEndian.Uint16(data[atValueLength:])
	return data[:undoHeaderSize+int(keyLength)+int(valueLength)]
}

// undoRecords is undo records end to end.
type undoRecords []byte

func (rest undoRecords) all(yield func(undoRecord) bool) {
	for len(rest) > 0 && yield(firstUndo(rest)) {
		rest = rest[len(firstUndo(rest)):]
	}
}

// oldRecord is the contents of an undo record.
type oldRecord struct {
	id         mapping.PageID
	key, value []byte
	state      undoState
}

// replaced returns what a write to key replaces, given the mini-page's search for key.
func replaced(l *leaf.Leaf, key []byte, place int, found bool) oldRecord {
	old := oldRecord{id: l.ID, key: key, state: inSlot}
	if found {
		entry := l.Mini.Entry(place)
		old.value, old.state = l.Mini.Value(entry), undoState(entry.Kind())
		if entry.Tagged() {
			old.state |= taggedFlag
		}
	} else if l.Whole() {
		old.state = undoState(minipage.Phantom)
	}
	return old
}

// A chain is the undo records of one leaf, linked from the newest. It holds the
// newest record's position in its stripe, and the bytes of them all. Zero is empty.
type chain uint64

const (
	chainSizeBits = 14
	// maxChainSize bounds a reader's walk. A longer chain gives way to an image.
	maxChainSize = 4 << 10
)

func (c chain) size() int       { return int(c & (1<<chainSizeBits - 1)) }
func (c chain) position() int64 { return int64(c >> chainSizeBits) }

const (
	undoStripes     = 8
	undoSegmentSize = 8 << 10
	undoBudget      = 2 << 20 // bytes of full segments
)

// undoLog holds undo records in the order of their writes, so that those which no
// cut needs go a segment at a time. Leaves are spread over stripes to spare writers
// one mutex.
type undoLog struct {
	stripes      [undoStripes]undoStripe
	fullSegments atomic.Int64
	budget       int64 // full segments
}

type undoStripe struct {
	lock.Mutex[lock.Undo]
	dropped  int64 // segments before segments[0]
	segments []*undoSegment
	_        [88]byte
}

type undoSegment struct {
	newest mapping.Epoch
	used   int
	data   [undoSegmentSize - 16]byte
}

var undoSegments = sync.Pool{New: func() any { return new(undoSegment) }}

func (u *undoLog) stripe(id mapping.PageID) *undoStripe { return &u.stripes[id%undoStripes] }

// append adds a record to a chain. On the way it drops the records that not even the oldest cut needs.
func (u *undoLog) append(previous chain, now, oldest mapping.Epoch, old oldRecord) chain {
	s, size := u.stripe(old.id), undoHeaderSize+len(old.key)+len(old.value)
	s.Lock()
	defer s.Unlock()
	if n := len(s.segments); n == 0 || s.segments[n-1].used+size > len(s.segments[n-1].data) {
		fresh := undoSegments.Get().(*undoSegment)
		fresh.newest, fresh.used = 0, 0
		s.segments = append(s.segments, fresh)
		u.fullSegments.Add(int64(min(n, 1)))
		u.trimLocked(s, oldest)
	}
	last := len(s.segments) - 1
	segment := s.segments[last]
	position, record := (s.dropped+int64(last))*undoSegmentSize+int64(segment.used), segment.data[segment.used:]
	segment.used, segment.newest = segment.used+size, max(segment.newest, now)

	binary.LittleEndian.PutUint64(record, uint64(now))
	binary.LittleEndian.PutUint64(record[atPrevious:], uint64(previous))
	binary.LittleEndian.PutUint32(record[atPageID:], uint32(old.id))
	binary.LittleEndian.PutUint16(record[atKeyLength:], uint16(len(old.key)))
	binary.LittleEndian.PutUint16(record[atValueLength:], uint16(len(old.value)))
	record[atState] = byte(old.state)
	copy(record[undoHeaderSize+copy(record[undoHeaderSize:], old.key):], old.value)
	return chain(position)<<chainSizeBits | chain(previous.size()+size)
}

// walk calls visit with a chain's records from after an epoch, newest first, until
// visit returns false. A record is valid during the call.
func (u *undoLog) walk(id mapping.PageID, c chain, after mapping.Epoch, visit func(undoRecord) bool) {
	s := u.stripe(id)
	s.Lock()
	defer s.Unlock()
	for c != 0 && c.position()/undoSegmentSize >= s.dropped {
		segment := s.segments[c.position()/undoSegmentSize-s.dropped]
		record := firstUndo(segment.data[c.position()%undoSegmentSize:])
		if record.epoch() <= after || !visit(record) {
			return
		}
		c = record.previous()
	}
}

// collect appends to dst the records that walk would visit.
func (u *undoLog) collect(dst []byte, id mapping.PageID, c chain, after mapping.Epoch) undoRecords {
	u.walk(id, c, after, func(record undoRecord) bool {
		dst = append(dst, record...)
		return true
	})
	return dst
}

// trim drops the full segments that hold no record from after an epoch.
func (u *undoLog) trim(epoch mapping.Epoch) {
	for i := 0; i < undoStripes && u.fullSegments.Load() > 0; i++ {
		s := &u.stripes[i]
		s.Lock()
		u.trimLocked(s, epoch)
		s.Unlock()
	}
}

func (u *undoLog) trimLocked(s *undoStripe, epoch mapping.Epoch) {
	for len(s.segments) > 1 && s.segments[0].newest <= epoch {
		u.dropOldestLocked(s)
	}
}

func (u *undoLog) dropOldestLocked(s *undoStripe) {
	undoSegments.Put(s.segments[0])
	s.segments = slices.Delete(s.segments, 0, 1)
	s.dropped++
	u.fullSegments.Add(-1)
}

func (u *undoLog) overBudget() bool { return u.fullSegments.Load() > u.budget }

// dropOldest passes the records of a stripe's oldest segment to save, with no lock
// held, and then drops that segment. It leaves a segment that is not full.
func (u *undoLog) dropOldest(s *undoStripe, save func(undoRecord)) {
	copied := undoSegments.Get().(*undoSegment)
	defer undoSegments.Put(copied)
	s.Lock()
	full, dropped := len(s.segments) > 1, s.dropped
	if full {
		*copied = *s.segments[0]
	}
	s.Unlock()
	if !full {
		return
	}
	for record := range undoRecords(copied.data[:copied.used]).all {
		save(record)
	}
	s.Lock()
	defer s.Unlock()
	if s.dropped == dropped {
		u.dropOldestLocked(s)
	}
}
