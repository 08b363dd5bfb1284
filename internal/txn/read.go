package txn

import (
	"bytes"
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// writeSets is writes that lie over the tree, the topmost first: a transaction's own, and then the
// overlays of other commits.
type writeSets []*keyset.Writes

// get returns the put or the delete that decides key, if the write sets have one.
func (sets writeSets) get(key []byte) (record.Op, bool) {
	for _, writes := range sets {
		if op, found := writes.Get(key); found {
			return op, true
		}
	}
	return record.Op{}, false
}

// visibleOverlays returns the overlays of other commits, which the transaction sees on top of the tree.
func (tx *Tx) visibleOverlays() writeSets {
	if tx.kind == autocommit {
		return tx.manager.commits.Overlays()
	}
	return tx.overlays
}

// appendWriteSets appends the write sets that may matter within a span.
func (tx *Tx) appendWriteSets(sets writeSets, span record.Span) writeSets {
	if tx.kind == update {
		sets = append(sets, &tx.intent.Writes)
	}
	return appendOverlapping(sets, tx.visibleOverlays(), span)
}

func appendOverlapping(sets, candidates writeSets, span record.Span) writeSets {
	for _, writes := range candidates {
		if writes.Overlaps(span) {
			sets = append(sets, writes)
		}
	}
	return sets
}

// findWritten looks for key in the transaction's own writes, and then in the overlays of other commits.
// If neither has the key, the caller must read the tree. Unless the transaction has written the key,
// the key now counts as read.
func (tx *Tx) findWritten(key []byte, overlays writeSets) (op record.Op, found bool) {
	if tx.kind == update {
		op, found = tx.intent.Writes.Get(key)
		if found {
			return op, true
		}
		tx.intent.Reads.AddKey(key)
	}
	return overlays.get(key)
}

// valueOf returns the value of a put. It gives ErrNotFound for a delete, and for a value that has
// expired.
func (tx *Tx) valueOf(op *record.Op) (tagged.Value, error) {
	v, err := engine.ValueOf(op)
	if op.Kind == record.Delete || v.ExpiredAt(tx.reader.Now()) {
		return v, fault.ErrNotFound
	}
	return v, err
}

// appendWritten ends a Get that has found its key in a write set.
func (tx *Tx) appendWritten(dst []byte, op *record.Op) ([]byte, error) {
	v, err := tx.valueOf(op)
	if err != nil {
		return dst, err
	}
	return tx.manager.engine.AppendWritten(dst, &v)
}

// Get appends the value of key to dst. On an error it returns dst as it was.
func (tx *Tx) Get(dst, key []byte) ([]byte, error) {
	// With no transaction and no overlay, a Get goes straight to the tree, whose latch detects a Close.
	if overlays := tx.visibleOverlays(); tx.kind != autocommit || overlays != nil {
		if err := tx.checkOpen(); err != nil {
			return dst, err
		}
		if op, found := tx.findWritten(key, overlays); found {
			return tx.appendWritten(dst, &op)
		}
	}
	return tx.reader.Get(dst, key)
}

// Stat describes the value of key.
func (tx *Tx) Stat(key []byte) (engine.Info, error) {
	info, err := tx.StatStored(key)
	if err == nil && info.ExpiredAt(tx.reader.Now()) {
		return engine.Info{}, fault.ErrNotFound
	}
	return info, err
}

// StatStored is Stat that also finds a key which has expired.
func (tx *Tx) StatStored(key []byte) (engine.Info, error) {
	if err := tx.checkOpen(); err != nil {
		return engine.Info{}, err
	}
	op, found := tx.findWritten(key, tx.visibleOverlays())
	if !found {
		return tx.reader.Stat(key)
	}
	if op.Kind == record.Delete {
		return engine.Info{}, fault.ErrNotFound
	}
	v, err := engine.ValueOf(&op)
	return engine.Info{Size: v.Size, Expires: v.Expires}, err
}

// GetMany returns the values of keys, with nil for an absent key.
func (tx *Tx) GetMany(keys [][]byte) ([][]byte, error) {
	if err := tx.checkOpen(); err != nil {
		return nil, err
	}
	overlays := tx.visibleOverlays()
	if tx.kind != update && overlays == nil {
		return tx.reader.GetMany(keys)
	}
	values := make([][]byte, len(keys))
	var inTree [][]byte
	var places []int
	for i, key := range keys {
		if op, found := tx.findWritten(key, overlays); !found {
			inTree, places = append(inTree, key), append(places, i)
		} else if value, err := tx.appendWritten([]byte{}, &op); err == nil {
			values[i] = slices.Clip(value)
		} else if !errors.Is(err, fault.ErrNotFound) {
			return nil, err
		}
	}
	read, err := tx.reader.GetMany(inTree)
	if err != nil {
		return nil, err
	}
	for i, place := range places {
		values[place] = read[i]
	}
	return values, nil
}

// through returns a view of the cut of tx, with the write sets on top. The view lasts as long as tx
// does.
func (tx *Tx) through(sets writeSets) *Tx {
	return &Tx{manager: tx.manager, reader: tx.reader, kind: view, overlays: sets}
}

// Unvalidated returns a transaction that reads what tx would read, but whose reads cause no conflict.
func (tx *Tx) Unvalidated() *Tx { return tx.through(tx.appendWriteSets(nil, record.Span{})) }

// AtOneMoment calls read with a transaction that sees one moment. That is tx itself, or a new view if
// tx is Autocommit.
func (tx *Tx) AtOneMoment(read func(*Tx) error) error {
	if tx.kind != autocommit {
		if err := tx.checkOpen(); err != nil {
			return err
		}
		return read(tx)
	}
	view, err := tx.manager.View()
	if err != nil {
		return err
	}
	defer view.Rollback()
	return read(view)
}

// Buckets returns the names of the buckets that hold a key, in order.
func (tx *Tx) Buckets() (names []string, err error) {
	err = tx.AtOneMoment(func(tx *Tx) error {
		it := tx.NewIter(keyspace.Buckets, engine.KeysOnly)
		defer it.Close()
		for found := it.Next(); found; {
			space := keyspace.Of(it.Key())
			names = append(names, space.Name())
			found = it.SeekGE(space.All().High)
		}
		return it.Err()
	})
	if err != nil {
		return nil, err
	}
	slices.Sort(names) // They are stored by length first.
	return names, nil
}

// CountStored returns the number of keys in a span that is not empty, with those that have expired.
// The transaction reads one moment.
func (tx *Tx) CountStored(span record.Span) (int64, error) {
	if tx.kind == update {
		tx.intent.Reads.Add(span)
	}
	return tx.count(tx.appendWriteSets(nil, span), span)
}

// count counts the keys of a span as seen through some write sets. It first counts beneath the top set,
// in the gaps between that set's range deletes. It then corrects for the set's writes of single keys.
func (tx *Tx) count(sets writeSets, span record.Span) (total int64, err error) {
	if len(sets) == 0 {
		return tx.reader.Count(span)
	}
	top, beneath := sets[0], sets[1:]
	for rest := span; ; {
		gap := rest
		deleted, found := top.Deleted().From(rest.Low)
		found = found && deleted.Overlaps(rest)
		if found {
			gap.High = deleted.Low
		}
		if !found || bytes.Compare(gap.Low, gap.High) < 0 {
			count, err := tx.count(beneath, gap)
			if err != nil {
				return 0, err
			}
			total += count
		}
		if !found || deleted.Reaches(rest.High) {
			break
		}
		rest.Low = deleted.High
	}
	for op := range top.Within(span) {
		if op.Kind != record.Delete {
			total++
		}
		if !top.Deleted().Contains(op.Key) {
			if counted, err := tx.has(beneath, op.Key); err != nil {
				return 0, err
			} else if counted {
				total--
			}
		}
	}
	return total, nil
}

func (tx *Tx) has(sets writeSets, key []byte) (bool, error) {
	if op, found := sets.get(key); found {
		return op.Kind != record.Delete, nil
	}
	_, err := tx.reader.Stat(key)
	if errors.Is(err, fault.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}
