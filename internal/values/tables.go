package values

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// A dictionary is kept in the tree, followed by its CRC-32, in records that fit a leaf:
//
//	key: | copy 1 | id 1 | part 1 |   value: the next bytes
//
// They are committed before the first value that needs them. So every log, checkpoint, snapshot and
// copy that has such a value has its dictionary. It is there twice, since one damaged leaf would
// otherwise take all compressed values with it.
const (
	dictionaryPartSize = 1320
	dictionaryCopies   = 2
)

func dictionaryKey(copyNumber byte, id tagged.DictionaryID, part byte) []byte {
	return append([]byte(keyspace.Dictionaries), copyNumber, byte(id), part)
}

// appendDictionary appends the puts of one copy of a dictionary.
func appendDictionary(ops record.Ops, copyNumber byte, id tagged.DictionaryID, content []byte) record.Ops {
	var part byte
	for value := range slices.Chunk(binary.LittleEndian.AppendUint32(slices.Clip(content), crc32.ChecksumIEEE(content)), dictionaryPartSize) {
		ops = ops.Append(record.Op{Kind: record.Put, Key: dictionaryKey(copyNumber, id, part), Value: value})
		part++
	}
	return ops
}

// DictionaryRecords yields the records of all dictionaries, in order.
func (m *Manager) DictionaryRecords(yield func(key, value []byte) bool) {
	for copyNumber := range byte(dictionaryCopies) {
		for id, content := range m.codec.Dictionaries {
			for op := range appendDictionary(nil, copyNumber, id, content).All {
				if !yield(op.Key, op.Value) {
					return
				}
			}
		}
	}
}

// Train trains a dictionary on the samples so far, and saves it if it is worth using.
func (m *Manager) Train() error {
	return m.codec.Train(func(id tagged.DictionaryID, content []byte) error {
		m.engine.HasTables.Store(true)
		var ops record.Ops
		for copyNumber := range byte(dictionaryCopies) {
			// An attempt that failed may have been committed all the same, with more parts.
			ops = ops.Append(record.Op{Kind: record.DeleteRange, Key: dictionaryKey(copyNumber, id, 0), Value: dictionaryKey(copyNumber, id, math.MaxUint8)})
			ops = appendDictionary(ops, copyNumber, id, content)
		}
		return m.transactions.Apply(ops, true)
	})
}

// TrainWhenReady calls Train whenever there are enough samples, until stop is closed.
func (m *Manager) TrainWhenReady(stop sched.Signal) {
	for sched.Await(stop, m.codec.Ready(), sched.Timer{}) == sched.Notified {
		if err := m.Train(); err != nil && !errors.Is(err, fault.ErrClosed) {
			m.guard.Logger.Warn("a dictionary was not saved", "error", err)
		}
	}
}

// LoadTables reads the dictionaries and the first deadline. It comes once, after recovery.
func (m *Manager) LoadTables() error {
	if err := m.loadDictionaries(false); err != nil {
		return err
	}
	it := m.engine.Live().NewIter(allDeadlines, engine.Passing)
	defer it.Close()
	if it.Next() {
		m.schedule.bringForward(deadlineOf(it.Key()))
	} else if it.Err() == nil && !m.codec.HasDictionary() {
		m.engine.HasTables.Store(false)
	} else if !errors.Is(it.Err(), fault.ErrCorrupt) {
		return it.Err()
	}
	return nil
}

// loadDictionaries gives the codec its dictionaries. A damaged dictionary becomes an empty one, so that
// the values which need it fail and its id is not used again. The first id with no record is the
// end, unless gaps is set.
func (m *Manager) loadDictionaries(gaps bool) error {
	for id, missing := tagged.DictionaryID(1), 0; id != 0 && (gaps || missing == 0); id++ {
		content, err := m.readDictionary(id)
		if errors.Is(err, fault.ErrNotFound) {
			missing++
			continue
		} else if err != nil && !errors.Is(err, fault.ErrCorrupt) {
			return err
		}
		for ; missing > 0; missing-- {
			m.codec.Add(nil)
		}
		m.codec.Add(content)
	}
	return nil
}

// readDictionary takes each part from the first copy that has it.
func (m *Manager) readDictionary(id tagged.DictionaryID) (content []byte, err error) {
	live := m.engine.Live()
	for part := byte(0); err == nil && part < math.MaxUint8; part++ {
		var first error
		content, first = live.Get(content, dictionaryKey(0, id, part))
		if first == nil {
			continue
		} else if !errors.Is(first, fault.ErrCorrupt) && !errors.Is(first, fault.ErrNotFound) {
			return nil, first
		}
		content, err = live.Get(content, dictionaryKey(1, id, part))
		if errors.Is(err, fault.ErrCorrupt) {
			err = first
		}
	}
	end := len(content) - crc32.Size
	switch {
	case end > 0 && binary.LittleEndian.Uint32(content[end:]) == crc32.ChecksumIEEE(content[:end]):
		return content[:end], nil
	case len(content) > 0 && errors.Is(err, fault.ErrNotFound):
		return nil, fault.ErrCorrupt
	default:
		return nil, err
	}
}

// RebuildTables makes the tables agree with the keys of a store that has been salvaged, and that nobody
// else uses. It deletes the keys that have expired. It also deletes the keys whose dictionary is gone,
// and passes each of those to lose.
func (m *Manager) RebuildTables(ctx context.Context, lose func(key []byte)) (err error) {
	e := m.engine
	install := func(op record.Op) {
		if err == nil {
			err = e.Install(op)
		}
	}
	err = m.loadDictionaries(true)
	install(record.Op{Kind: record.DeleteRange, Key: keyspace.Users.High})
	usable := [math.MaxUint8 + 1]bool{0: true}
	for id, content := range m.codec.Dictionaries {
		usable[id] = content != nil
	}
	for key, value := range m.DictionaryRecords {
		install(record.Op{Kind: record.Put, Key: key, Value: value})
	}
	it := e.Live().NewIter(record.Span{High: keyspace.Users.High}, engine.StoredKeys)
	defer it.Close()
	for err == nil && ctx.Err() == nil && it.Next() {
		v := it.Stored()
		if v.ExpiredAt(time.Time{}) {
			install(record.Op{Kind: record.Delete, Key: it.Key()})
			continue
		}
		if !usable[v.Dictionary] {
			if _, err := e.Live().Get(nil, it.Key()); err != nil {
				lose(it.Key())
				install(record.Op{Kind: record.Delete, Key: it.Key()})
				continue
			}
		}
		if !v.Expires.IsZero() {
			install(record.Op{Kind: record.Put, Key: appendDeadlineKey(nil, v.Expires, it.Key()), Value: it.Key()})
		}
	}
	e.HasTables.Store(true)
	return errors.Join(err, ctx.Err(), it.Err())
}
